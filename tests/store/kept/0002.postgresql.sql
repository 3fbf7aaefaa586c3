CREATE TABLE public.answers (
    workspace text NOT NULL,
    key_digest text NOT NULL,
    request_digest text NOT NULL,
    experiment bigint NOT NULL,
    created_at bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.api_keys (
    id text NOT NULL,
    digest text NOT NULL,
    name text,
    workspace text NOT NULL,
    role text NOT NULL,
    created_at bigint NOT NULL,
    revoked_at bigint
);
CREATE TABLE public.documents (
    experiment bigint NOT NULL,
    name text NOT NULL,
    body text NOT NULL
);
CREATE TABLE public.doe_schema_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.experiments (
    pk bigint NOT NULL,
    id text NOT NULL,
    workspace text NOT NULL,
    name text,
    method text NOT NULL,
    specification_id text NOT NULL,
    run_prefix text NOT NULL,
    created_at bigint NOT NULL,
    paused boolean NOT NULL,
    scenario_count integer NOT NULL,
    open_count integer NOT NULL,
    completed_count integer NOT NULL,
    failed_count integer NOT NULL,
    excluded_count integer NOT NULL,
    revision bigint NOT NULL,
    planned_revision bigint NOT NULL,
    epoch bigint NOT NULL,
    awaits text NOT NULL,
    stop_reason text,
    blocked boolean NOT NULL,
    explanation text,
    planning_until bigint NOT NULL
);
CREATE SEQUENCE public.experiments_pk_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.experiments_pk_seq OWNED BY public.experiments.pk;
CREATE TABLE public.metamodels (
    pk bigint NOT NULL,
    id text NOT NULL,
    workspace text NOT NULL,
    experiment bigint NOT NULL,
    created_at bigint NOT NULL,
    status text NOT NULL,
    fitting_until bigint NOT NULL,
    scenario_count integer NOT NULL,
    run_count integer NOT NULL,
    options text NOT NULL,
    error text,
    report text,
    parameters text,
    diagnostics text,
    data text NOT NULL
);
CREATE SEQUENCE public.metamodels_pk_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.metamodels_pk_seq OWNED BY public.metamodels.pk;
CREATE TABLE public.run_events (
    pk bigint NOT NULL,
    experiment bigint NOT NULL,
    "position" bigint NOT NULL,
    at bigint NOT NULL,
    event text NOT NULL,
    lease integer,
    worker text,
    message text,
    outputs text,
    series text
);
CREATE SEQUENCE public.run_events_pk_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.run_events_pk_seq OWNED BY public.run_events.pk;
CREATE TABLE public.run_series (
    experiment bigint NOT NULL,
    digest text NOT NULL,
    gap_count integer NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.runs (
    experiment bigint NOT NULL,
    "position" bigint NOT NULL,
    seed bigint,
    antithetic boolean NOT NULL,
    planned boolean NOT NULL,
    status text NOT NULL,
    queued_in bigint,
    lease integer NOT NULL,
    lease_expires_at bigint,
    leased_at bigint,
    worker text,
    failures integer NOT NULL,
    error text,
    outputs text,
    finished_at bigint,
    series text
);
CREATE TABLE public.scenarios (
    experiment bigint NOT NULL,
    number integer NOT NULL,
    key text NOT NULL,
    point text NOT NULL
);
ALTER TABLE ONLY public.experiments ALTER COLUMN pk SET DEFAULT nextval('public.experiments_pk_seq'::regclass);
ALTER TABLE ONLY public.metamodels ALTER COLUMN pk SET DEFAULT nextval('public.metamodels_pk_seq'::regclass);
ALTER TABLE ONLY public.run_events ALTER COLUMN pk SET DEFAULT nextval('public.run_events_pk_seq'::regclass);
ALTER TABLE ONLY public.answers
    ADD CONSTRAINT answers_pk PRIMARY KEY (workspace, key_digest);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_digest_unique UNIQUE (digest);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_pk PRIMARY KEY (id);
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT documents_pk PRIMARY KEY (experiment, name);
ALTER TABLE ONLY public.doe_schema_version
    ADD CONSTRAINT doe_schema_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.experiments
    ADD CONSTRAINT experiments_id_workspace_unique UNIQUE (id, workspace);
ALTER TABLE ONLY public.experiments
    ADD CONSTRAINT experiments_pk PRIMARY KEY (pk);
ALTER TABLE ONLY public.metamodels
    ADD CONSTRAINT metamodels_id_workspace_unique UNIQUE (id, workspace);
ALTER TABLE ONLY public.metamodels
    ADD CONSTRAINT metamodels_pk PRIMARY KEY (pk);
ALTER TABLE ONLY public.run_events
    ADD CONSTRAINT run_events_pk PRIMARY KEY (pk);
ALTER TABLE ONLY public.run_series
    ADD CONSTRAINT run_series_pk PRIMARY KEY (experiment, digest);
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pk PRIMARY KEY (experiment, "position");
ALTER TABLE ONLY public.scenarios
    ADD CONSTRAINT scenarios_key_experiment_unique UNIQUE (key, experiment);
ALTER TABLE ONLY public.scenarios
    ADD CONSTRAINT scenarios_pk PRIMARY KEY (experiment, number);
CREATE INDEX answers_by_age ON public.answers USING btree (created_at);
CREATE INDEX experiments_by_workspace ON public.experiments USING btree (workspace, pk);
CREATE INDEX metamodels_by_experiment ON public.metamodels USING btree (experiment, pk);
CREATE INDEX metamodels_by_status ON public.metamodels USING btree (status);
CREATE INDEX run_events_by_run ON public.run_events USING btree (experiment, "position");
CREATE INDEX runs_queue ON public.runs USING btree (queued_in, "position") WHERE (queued_in IS NOT NULL);
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT documents_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
ALTER TABLE ONLY public.metamodels
    ADD CONSTRAINT metamodels_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_events
    ADD CONSTRAINT run_events_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
ALTER TABLE ONLY public.run_series
    ADD CONSTRAINT run_series_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
ALTER TABLE ONLY public.scenarios
    ADD CONSTRAINT scenarios_experiment_fk FOREIGN KEY (experiment) REFERENCES public.experiments(pk) ON DELETE CASCADE;
