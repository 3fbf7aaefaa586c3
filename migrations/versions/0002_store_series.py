"""Store series"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "run_series",
        sa.Column("experiment", sa.BigInteger(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("gap_count", sa.Integer(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["experiment"],
            ["experiments.pk"],
            name=op.f("run_series_experiment_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("experiment", "digest", name=op.f("run_series_pk")),
    )
    op.add_column("runs", sa.Column("series", sa.Text(), nullable=True))
    op.add_column("run_events", sa.Column("series", sa.Text(), nullable=True))
