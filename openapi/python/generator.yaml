# For openapi-python-client.

# `status == "ready"` and `terms="quadratic"`, with no enum classes to import.
literal_enums: true
# An editor shows a field's description where the field is used.
docstrings_on_attributes: true

# The generator uploads files only of this type. The request still carries a table's own type.
content_type_overrides:
  text/csv: application/octet-stream
  application/vnd.openxmlformats-officedocument.spreadsheetml.sheet: application/octet-stream

# A module that has the name of one of its class's fields would fail mypy.
class_overrides:
  LengthScale: { module_name: factor_length_scale }
  Observations: { module_name: observation_batch }

# The same code in any project, whatever rules that project gives ruff.
post_hooks:
  - ruff check . --isolated --no-cache --fix-only --select F401,I,PYI016
  - ruff format . --isolated --no-cache --line-length 100
