"""The process in which extractors run, since no parser can be interrupted in a thread.

Each line of its input is a time limit and a list of queries. It answers each query with a line,
and exits if one takes too long, even when its parent is gone.
"""

import faulthandler
import json
import sys
from functools import cache
from pathlib import Path

from doeservice.extraction.documents import Document
from doeservice.extraction.extractor import Extractor
from doeservice.extraction.values import Answer, Query, answer


def main() -> None:
    for line in sys.stdin:
        seconds, queries = json.loads(line)
        open_document = cache(Document)
        for name, fields, path, series_index in queries:
            # This timer is a thread in C, which needs no help from the interpreter.
            faulthandler.dump_traceback_later(seconds, exit=True)
            query = Query(name, Extractor(*fields), path, series_index)
            try:
                found = answer(query, open_document(Path(path)))
            # Whatever a parser raises on one file must not cost the run its other outputs.
            except Exception as error:
                found = Answer(problem=f"{type(error).__name__}: {error}"[:500])
            faulthandler.cancel_dump_traceback_later()
            print(json.dumps(found), flush=True)
        open_document.cache_clear()


if __name__ == "__main__":
    main()
