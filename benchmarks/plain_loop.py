"""The default job with no Beam, lock or publisher: `python plain_loop.py OUT SCAN...`."""

import sys
from itertools import islice

import cv2

from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.tagger import load_tagger
from inkbeam.layout.scans import segment_file
from inkbeam.output.parquet import to_parquet
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import PageRef, Source
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import load_networks
from inkbeam.storage import files


def main(output: str, *scans: str) -> None:
    cv2.setNumThreads(1)
    networks, decoder, tagger = (
        load_networks("default"),
        cached_decoder(Settings()),
        load_tagger("default"),
    )
    tickets = (PageRef(Source(scan, 0, 0), 0, 1, "", 1) for scan in scans)
    cut = (page for ticket in tickets for page in segment_file(ticket, networks, False))
    pages = (tag_page(decode_page(networks.recognize(page), decoder), tagger, {}) for page in cut)
    while batch := list(islice(pages, 64)):
        for name, rows in tabulate(batch, "")[0].items():
            files.write(f"{output}/{name}/{batch[0].ticket.page_id}.parquet", to_parquet(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
