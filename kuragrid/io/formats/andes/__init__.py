"""ANDES cases, as workbooks with a sheet for each model, or as JSON with a list for each."""

import re

from ...imported_case import ImportedCase
from ...request import Request
from ..registry import Format, Match, Source, register
from ..signs import as_some_case, json_document
from . import files
from .case import import_models

_JSON_TABLES = (re.compile(r'"Bus"\s*:\s*\['), re.compile(r'"Line"\s*:\s*\['))


def _detect(source: Source) -> Match:
    if source.kind == "workbook":
        return Match.CONTENT if files.is_workbook(source.sheets) else Match.NO
    if not (as_some_case(source) and all(table.search(source.text) for table in _JSON_TABLES)):
        return Match.NO
    try:
        document = json_document(source.path, source.text)
    except ValueError:
        return Match.NO  # the reader of all other JSON reports the damage
    return Match.CONTENT if files.is_document(document) else Match.NO


def _read(source: Source, request: Request) -> ImportedCase:
    if source.kind == "workbook":
        return import_models(files.from_sheets(source.path, source.sheets))
    return import_models(files.from_document(source.path, json_document(source.path, source.text)))


register(Format("andes", _detect, _read, options=("case",)))
