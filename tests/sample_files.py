"""Three ratings, written in every form of file that is read."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime

import openpyxl
import pandas as pd

DAY = 86_400
ROWS = [(7, 120, 4.5, 12_814 * DAY), (7, 13, 3.0, 12_815 * DAY), (21, 120, 1.0, 13_000 * DAY)]
NAMES = ("userId", "movieId", "rating", "timestamp")
FRAME = pd.DataFrame(ROWS, columns=NAMES)


def text(sep=",", header=NAMES, date=None):
    rows = [
        (*r[:3], datetime.fromtimestamp(r[3], UTC).strftime(date) if date else r[3]) for r in ROWS
    ]
    return "".join(sep.join(map(str, row)) + "\n" for row in [header] * bool(header) + rows)


def entries(ratings):
    cells = ratings.matrix.tocoo()
    columns = [ratings.user_ids[cells.row], ratings.item_ids[cells.col], cells.data]
    columns += [] if ratings.timestamps is None else [ratings.timestamps]
    return set(zip(*(column.tolist() for column in columns), strict=True))


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(**members):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, contents in members.items():
                archive.writestr(name.replace("_", "."), contents)

    return written(write)


def workbook(*rows, second=False):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if second:
        book.create_sheet("Notes").append(["a note"])
    return written(book.save)


SAME = {
    "clean": text(),
    "reordered, with extras": FRAME.assign(Note="a, b")
    .iloc[:, ::-1]
    .rename(columns=str.upper)
    .to_csv(),
    "tabs": text("\t", None),
    "spaces": text(" ", None),
    "aligned": "".join(f"  {line} \n" for line in text("   ", None).splitlines()),
    "colons": text("::", None),
    "trailing separator": text("\t", None).replace("\n", "\t\n"),
    "pipes": text("|"),
    "padded": text(", "),
    "typed header": text(
        "\t", ("user_id:token", "item_id:token", "rating:float", "timestamp:float")
    ),
    "semicolons": FRAME.to_csv(sep=";", decimal=",", index=False, quoting=csv.QUOTE_ALL),
    "declared separator": "sep=;\n" + text(";"),
    "mark and CRLF": "\ufeff" + text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "UTF-16": text().encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "blank rows": "\n" + text().replace("\n", "\n,,,\n \n\n"),
    "title": "Ratings, exported 2024\n\n" + text(),
    "padded title": "Ratings,,,\n" + text(),
    "comment": "# made by hand\n" + text(header=None),
    "no last line end": text().strip(),
    "ISO dates": text(date="%Y-%m-%d"),
    "zoned times": text(date="%Y-%m-%dT02:00:00+02:00"),
    "US dates": text(date="%m/%d/%Y 12:00 AM"),
    "British dates": text(date="%d/%m/%y"),
    "German dates": text(";", date="%d.%m.%Y"),
    "named months": text(date="%d %b %Y"),
    "Netflix": "120:\n7,4.5,2005-01-31\n21,1,2005-08-05\n13:\n7,3,2005-02-01\n",
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "bzip2 at its lowest level": bz2.compress(text().encode(), 1),
    "JSON array": FRAME.to_json(orient="records", indent=2),
    "date serials": FRAME.assign(timestamp=FRAME.timestamp // DAY + 25_569)
    .rename(columns={"timestamp": "date"})
    .to_csv(index=False),
    "zip": zipped(README="", movies_csv="", ratings_csv=text()),
    "Parquet": written(FRAME.to_parquet),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "JSON Lines of mixed types": FRAME.to_json(orient="records", lines=True).replace(
        ":21,", ':"21",'
    ),
    "Excel": workbook(
        ["My ratings"],
        [],
        NAMES,
        *((*r[:3], datetime.fromtimestamp(r[3], UTC).replace(tzinfo=None)) for r in ROWS),
    ),
}
