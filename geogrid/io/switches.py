"""Stations that their own table switches off."""

from .columns.chosen import ColumnChoice, chosen_names
from .table import Table


def skip_switched_off(table: Table, columns: ColumnChoice | None) -> None:
    """Drop the rows that have 0 in the column ``use``, and then that column."""
    if "use" not in table.data:
        return
    use, label = table.data.pop("use"), table.labels.get("use", "use")
    off = use == 0
    if not off.any():
        return
    # In celeri's files a flag of 1 marks a good station. Elsewhere it may mark the few bad ones.
    is_celeri = {"east_sig", "north_sig"} <= {*table.labels.values(), *table.unused}
    in_doubt = label.lower() == "flag" and not is_celeri and "use" not in chosen_names(columns)
    if off.all():
        table.notes.append(f"{label} is 0 in every row, so it switches no station off.")
    elif not use.dropna().isin((0, 1)).all() or (in_doubt and off.mean() >= 0.5):
        table.warnings.append(
            f"Kept all rows, whatever their {label}. If it is 1 for on and 0 for off, give "
            f"--columns use={label}."
        )
    else:
        (table.warnings if in_doubt else table.notes).append(
            f"Left out {table.name_rows(use.index[off])} whose {label} is 0. To keep them, list "
            "the columns in order with --columns, with - for that one."
        )
        table.data = table.data[~off].copy()
