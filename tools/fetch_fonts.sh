#!/usr/bin/env bash
# Unpack the fonts of the bundled models' synthetic lines into DIR/{hand,lettering,print,typed}.
# Needs Debian's apt-get and npm; installs nothing.
set -euo pipefail
fonts=$(realpath -m "${1:?usage: fetch_fonts.sh DIR}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

debian() { # KIND PACKAGE...
    local kind=$1 && shift && mkdir -p "$fonts/$kind" "$kind"
    (cd "$kind" && apt-get download -qq "${@/#/fonts-}" 2>/dev/null)
    for package in "$kind"/*.deb; do dpkg-deb -x "$package" "$kind"; done
    find "$kind" -type f -iname '*.[ot]tf' -exec cp -t "$fonts/$kind" {} +
}

google() { # KIND FAMILY...
    local kind=$1 && shift
    npm pack --silent "${@/#/@fontsource/}" | while read -r package; do
        tar xf "$package" -C "$fonts/$kind" --strip-components=2 --wildcards \
            'package/files/*-latin-[47]00-*.woff'
    done
}

debian hand breip dancingscript dkg-handwriting ecolier-court joscelyn kristi rufscript sjfonts
google hand alex-brush allison allura bad-script bilbo cedarville-cursive corinthia \
    dawning-of-a-new-day ephesis herr-von-muellerhoff homemade-apple hurricane italianno \
    la-belle-aurore licorice marck-script meddon meie-script monsieur-la-doulaise mr-de-haviland \
    mrs-saint-delafield ms-madi nothing-you-could-do oooh-baby over-the-rainbow parisienne \
    petit-formal-script pinyon-script rouge-script ruthie sacramento sassy-frass square-peg \
    vujahday-script whisper windsong zeyada reenie-beanie caveat league-script kristi \
    mr-dafoe qwigley waterfall lovers-quarrel babylonica grand-hotel beth-ellen
mkdir -p "$fonts/lettering"
google lettering architects-daughter annie-use-your-telescope coming-soon covered-by-your-grace \
    give-you-glory gloria-hallelujah gochi-hand indie-flower just-me-again-down-here kalam \
    loved-by-the-king mansalva nanum-pen-script patrick-hand schoolbell sedgwick-ave \
    shadows-into-light sue-ellen-francisco swanky-and-moo-moo the-girl-next-door \
    waiting-for-the-sunrise mynerve edu-nsw-act-foundation gaegu
debian print adf-baskervald century-catalogue crosextra-caladea lindenhill oldstandard
google print eb-garamond libre-baskerville libre-bodoni libre-caslon-text bodoni-moda tinos arimo \
    playfair-display im-fell-english im-fell-french-canon im-fell-dw-pica pt-serif crimson-text \
    besley bitter oswald libre-franklin jost archivo-narrow abril-fatface alfa-slab-one cinzel \
    sorts-mill-goudy gfs-didot stix-two-text unifrakturmaguntia unifrakturcook pirata-one \
    noto-serif open-sans
debian typed courier-prime gnutypewriter
google typed special-elite cutive-mono cutive cousine xanh-mono ibm-plex-mono anonymous-pro
