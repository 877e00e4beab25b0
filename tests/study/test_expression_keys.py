"""An expression's key says where it stands, whatever its owner is called."""

import pickle

from fem_oed import Study

STUDY = Study(
    model={
        "physics": "hygrothermal",
        "layers": [{"material": "a.where.b", "thickness": "2*d"}, {"sd": 1}],
        "initial": {"T": 293, "w": {"a.where.b": 10}},
        "latent_heat": 2e6,
    },
    materials={"a.where.b": {"conductivity": "u", "where": {"u": 1}}},
    boundaries={"left": {"T_air": 293}},
)


def test_each_key_has_its_text_kind_name_and_owner():
    assert [(key, key.kind, key.name, key.owner) for key, _ in STUDY.expressions()] == [
        ("model.layers[0].thickness", "layer", "thickness", ""),
        ("model.layers[1].sd", "layer", "sd", ""),
        ("materials.a.where.b.conductivity", "material", "conductivity", "a.where.b"),
        ("materials.a.where.b.where.u", "where", "u", "a.where.b"),
        ("boundaries.left.T_air", "boundary", "T_air", "left"),
        ("model.initial.T", "initial", "T", ""),
        ("model.initial.w[a.where.b]", "initial", "w", "a.where.b"),
        ("model.latent_heat", "latent_heat", "latent_heat", ""),
    ]


def test_a_key_can_be_sent_to_another_rank():
    for key, _ in STUDY.expressions():
        copy = pickle.loads(pickle.dumps(key))
        assert (copy, vars(copy)) == (key, vars(key))
