"""MTCPRD, mitoc's own TRE: the product that a file is a part of.

It is on the file's first composite, or else in its header.
"""

from mitoc.nitf.fields import Layout, number, text

MTCPRD = Layout(
    "MTCPRD",
    number("VERSION", 2, "01", "01"),
    text("PRODUCT_ID", 32),
    text("NAME_DIGEST", 16),
)
