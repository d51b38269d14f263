"""What the columns of a table of links are called."""

from typing import Any

from fastrecon.tables.columns import Names


def _pairs(text: str) -> list[list[str]]:
    return [pair.split("/") for pair in text.split()]


ENDS = _pairs(
    "source/target from/to src/dst sourceid/targetid sourcenode/targetnode fromnodeid/tonodeid "
    "ego/alter sender/receiver fromnode/tonode nodefrom/nodeto fromactor/toactor fromid/toid "
    "egoid/alterid sender/recipient origin/destination quelle/ziel von/nach source/cible "
    "origen/destino origem/destino fuente/destino origine/destinazione bron/doel van/naar"
)
# Nodes may be called the same, so these head a table only if no row below has them.
ENDS_OR_NODES = _pairs(
    "node1/node2 actor1/actor2 u/v i/j nodea/nodeb id1/id2 name1/name2 person1/person2 "
    "persona/personb knoten1/knoten2 de/a de/à de/para da/a od/do"
)
DIRECTIONS = {
    word: is_directed
    for is_directed, words in (
        (True, "directed,true,yes,1,gerichtet,dirigé,orienté,dirigida,dirigido,diretto,gericht"),
        (False, "undirected,mutual,false,no,0,ungerichtet,non dirigé,non orienté,no dirigida"),
        (False, "no dirigido,não dirigido,indiretto,ongericht"),
    )
    for word in words.split(",")
}
LINKS = Names(
    sure={
        "source": " ".join(source for source, _ in ENDS),
        "target": " ".join(target for _, target in ENDS),
        "layer": "layer layerid layername layerlabel relation schicht ebene couche capa camada "
        "layer1 layera sourcelayer layersource fromlayer layerfrom",
        "target_layer": "layer2 layerb targetlayer layertarget tolayer layerto",
        "weight": "weight gewicht poids peso",
    },
    doubtful={
        "weight": "value tie link linked edge connected strength count w wert valeur valor",
        "direction": "type directed isdirected dir direction typ tipo",
    },
    needed=("source target",),
    ragged=True,
)
# Of unused columns: those that may well be layers, and those that cannot change a link.
LAYER_WORDS = {"kind", "relationship", "network", "interaction", "channel", "edgetype", "tietype"}
ASIDE_WORDS = {"id", "index", "label", "note", "notes", "comment", "color", "colour", "score"}
ASIDE_WORDS |= {"time", "t", "timeset", "timestamp", "date", "day", "key"}


def link_names(columns: Any) -> Names:
    """The names, with the user's `columns=`. A node may be called 1, so 1 is a column's number."""
    names = LINKS.told(columns)

    def numbered(name: Any) -> Any:
        return int(name) if isinstance(name, str) and name.isdecimal() and len(name) < 10 else name

    return LINKS.told({role: numbered(name) for role, name in names.said.items()})
