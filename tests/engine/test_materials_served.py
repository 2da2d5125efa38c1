import numpy as np
import pytest

from tests.engine.test_material_sections import trains
from tests.serving import Served
from tests.support import cut, frame

SITE = """
[[bridge]]
id = "b"
passages_per_day = 100
assess_every_s = 10
filter = { supply_hz = 0, lowpass_hz = 0 }
detection = { min_peak_mpa = 0.3, gate_mpa = 0.15, rest_band_mpa = 0.08 }
gauge = [{ id = "c" }, { id = "r" }, { id = "l", max_microstrain = 30000 }]

[[bridge.section]]
id = "concrete"
gauges = "c"
modulus_gpa = 35
permanent_mpa = -9
curve = { kind = "concrete", fck_mpa = 40 }

[[bridge.section]]
id = "ribbed"
gauges = "r"
modulus_gpa = 200
permanent_mpa = 35
curve = { kind = "ribbed", hardness_hv = 265, root_radius_mm = 0.2, kt = 2.795, yield_mpa = 550 }

[[bridge.section]]
id = "laminate"
gauges = "l"
modulus_gpa = 40
permanent_mpa = 0
[bridge.section.curve]
kind = "laminate"
tension = { mean_mpa = 1060, sd_mpa = 0 }
compression = { mean_mpa = 745, sd_mpa = 0 }
rays = [{ ratio = 0, log_k = 32.4, m = 11.8, sigma = 0.24 }]
"""


def test_the_three_materials_live_and_across_a_crash(tmp_path):
    (site := tmp_path / "site.toml").write_text(SITE)
    microstrain = trains(1, 1, 1).values * 1000 * np.array([-7 / 35, 162 / 200, 200 / 40])
    before, after = cut(frame(microstrain, names="crl"), [3200])
    with Served(tmp_path, "--site", site) as server:
        server.post([before])
        server.crash()
        server.post([after])
        sections = server.summary()["sections"]
    lives = {
        "concrete": 10 ** (14 * (1 - 16 / 36) / np.sqrt(7 / 16)),
        "ribbed": 1e7,  # 162 MPa, as in tests/fatigue/test_materials.py
        "laminate": 10 ** (32.4 - 1.645 * 0.24) / 100**11.8,
    }
    assert {one["id"]: one["passages"] / one["damage"] for one in sections} == pytest.approx(lives, rel=0.01)
    assert all(one["passages"] == 3 and 0 < one["beta"] < 12 for one in sections)
