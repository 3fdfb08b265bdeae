"""One module for each vendor. Those whose files have a header are tried in this order, before the usual headings."""

from collections.abc import Callable

from stream.files.layout import Layout, TableHead
from stream.files.vendors import databento, dukascopy, fred, lseg

VENDORS: tuple[Callable[[TableHead], Layout | None], ...] = (
    lseg.recognise,
    databento.recognise,
    dukascopy.recognise,
    fred.recognise,
)
