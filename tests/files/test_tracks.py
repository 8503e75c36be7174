"""Things that move: their columns, GPX in and out, and the picture."""

import gzip
import json
import math
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from examples import simulate
from sensorfuse import BatchError, Fuser, Spec
from sensorfuse_app.inputs.files import gpx
from sensorfuse_app.offline.plane import east_and_north
from sensorfuse_app.offline.thinning import Thinned
from sensorfuse_app.offline.track_plot import TrackPlot
from tests.files.reading import EXAMPLES, assert_same, read

EARTH = {"model": {"kind": "motion", "geographic": True}}
SENSORS = {"gps": {}, "imu": {"measures": "acceleration"}, "mast": {"measures": "range", "at": [0, 20]}}
PLANE = {"model": {"kind": "motion", "axes": ["x", "y"]}, "sensors": SENSORS}
WALK = [str(EXAMPLES / "phone.gpx"), str(EXAMPLES / "watch.gpx")]
GPX = "{http://www.topografix.com/GPX/1/1}"


def point(second, more="", lat=49.5, lon=-8.25):
    time = "" if second is None else f"<time>1970-01-01T00:00:{second:02}Z</time>"
    return f'<trkpt lat="{lat}" lon="{lon}">{time}{more}</trkpt>\n'


def track(*points):
    head = '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n'
    return f"{head}<trk><trkseg>\n{''.join(points)}</trkseg></trk></gpx>\n"


@pytest.mark.parametrize(
    "text",
    [
        "time,gps.x,gps.y,imu.x,mast,battery\n0,1,2,3,4,99\n",
        "time,GPS_X (m),GPS Y (m),imu_x,mast.range,gyro_x\n0,1,2,3,4,9\n",
        "time,x,y,imu.x,Mast (m)\n0,1,2,3,4\n",
        "time,sensor,x,y,value\n0,gps,1,2,\n0,imu,3,,\n0,mast,,,4\n",
        "time,sensor,value\n0,gps.x,1\n0,gps.y,2\n0,imu.x,3\n0,mast,4\n",
        "time,sensor,channel,value\n0,gps,x,1\n0,gps,y,2\n0,imu,x,3\n0,mast,range,4\n",
        '{"time": 0, "gps": {"x": 1, "y": 2}, "imu": {"x": 3}, "mast": 4}\n',
    ],
)
def test_columns_find_their_sensors(text):
    assert read(text, PLANE) == {"time": [0], "gps/x": [1], "gps/y": [2], "imu/x": [3], "mast": [4]}


def test_a_file_a_sensor_gives_the_librarys_result(fuse):
    files = {"gps": "time,x,y,std\n0,1,2,3\n2,2,3,4\n", "imu": "time,x\n1,0.1\n", "mast": "time,distance\n3,17\n"}
    names = [fuse.write(f"{name}.csv", text) for name, text in files.items()]
    table = fuse.table(*names, "--spec", fuse.write("s.json", json.dumps(PLANE)))
    gps = {"x": [1, None, 2, None], "y": [2, None, 3, None]}
    readings = {"gps": gps, "imu": {"x": [None, 0.1, None, None]}, "mast": [None, None, None, 17]}
    assert_same(table, Fuser(PLANE).update(readings, range(4), std={"gps": [3, None, 4, None]}))


def test_latitudes_and_longitudes_under_their_other_names():
    found = read("time,who,Latitude (°),lng,accuracy (m)\n0,a,1,2,5\n1,b,3,4,6\n", EARTH, std_column="accuracy")
    assert (found["a/lat"], found["b/lon"], found["b/lon std"]) == ([1, None], [None, 4], [None, 6])


def test_bare_columns_on_one_axis():
    tilt = {"model": {"kind": "motion", "axes": ["tilt"]}, "sensors": {"gyro": {"measures": "velocity"}}}
    assert list(read("time,gyro,level\n0,1,2\n", tilt)) == ["time", "gyro", "level"]
    with pytest.raises(BatchError, match="different quantities"):
        read("time,gyro,level (°),temp (°C)\n0,1,2,20\n", tilt)
    assert list(read("time,gyro,level (°),temp (°C)\n0,1,2,20\n", tilt, columns="gyro,level")) == [
        "time",
        "gyro",
        "level (°)",
    ]


def test_columns_that_do_not_fit_the_model():
    with pytest.raises(BatchError, match=r"call them x, y or SENSOR\.x"):
        read("time,east,north\n0,1,2\n", PLANE)
    with pytest.raises(BatchError, match="is in km/h, but a geographic model takes m/s"):
        read("time,lat,lon,wheel (km/h)\n0,1,2,3\n", EARTH | {"sensors": {"wheel": {"measures": "speed"}}})


TWO = {"time": [0, 1], "track/lat": [49.5, 49.5], "track/lon": [-8.25, -8.25]}
PLAIN = track(point(0), point(1))
FORMS = {
    "plain": PLAIN,
    "1.0": PLAIN.replace("1.1", "1.0").replace("1/1", "1/0").replace("<trk>", "<time>2001-01-01T00:00:00Z</time><trk>"),
    "segments and tracks": track(point(1), "</trkseg></trk><trk><trkseg/><trkseg>", point(0)),
    "waypoints and routes": PLAIN.replace("<trk>", point(5).replace("trkpt", "wpt") + "<rte><rtept/></rte><trk>"),
    "prefixed": PLAIN.replace("<t", "<g:t").replace("</t", "</g:t"),
    "one line, after blanks": "\n  " + PLAIN.replace("\n", ""),
    "no declaration": PLAIN.partition("\n")[2],
    "no zone": PLAIN.replace("Z<", "<"),
    "an offset": PLAIN.replace("T00", "T02").replace("Z<", ".000+02:00<"),
    "spaced times": PLAIN.replace("<time>", "<time>\n" + 200 * " "),
    "decimal commas": PLAIN.replace("49.5", "49,5"),
    "a time in an extension": track(point(0, "<extensions><a:time>7</a:time></extensions>"), point(1)),
    "no time or no fix": track(point(0), point(None), point(1), point(2, "<fix>none</fix>")),
    "broken off": track(point(0), point(1), point(2))[:-40] + "\0" * 9,
    "utf-16": PLAIN.encode("utf-16"),
    "latin-1": PLAIN.replace("?>", ' encoding="ISO-8859-1"?>')
    .replace("<trk>", "<trk><name>é</name>")
    .encode("latin-1"),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_gpx_in_its_forms(form, monkeypatch):
    monkeypatch.setattr(gpx, "_PIECE", 37)
    assert read(FORMS[form], EARTH, timezone="Asia/Tokyo") == TWO


def test_what_gpx_states_of_its_accuracy():
    def stated(*fields):
        return read(track(*(point(at, field) for at, field in enumerate(fields))), EARTH)["track/lon std"]

    assert stated("<hdop>2</hdop>", "<hdop>0</hdop>", "") == [6, None, None]
    apple = "<hdop>9</hdop><extensions><hAcc>{}</hAcc></extensions>"
    assert stated(apple.format(4), apple.format(-1)) == [4, None]
    (std,) = stated("<extensions><x><o:accuracy_horizontal>10</o:accuracy_horizontal></x></extensions>")
    assert np.mean(np.hypot(*np.random.default_rng(0).normal(0, std, (2, 10**5))) < 10) == pytest.approx(0.68, abs=0.01)


def test_a_third_axis_takes_the_elevation():
    spec = {"model": EARTH["model"] | {"axes": ["lat", "lon", "height"]}}
    assert read(track(point(0, "<ele>12.5</ele>")), spec)["track/height"] == [12.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("<gpx ", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx '), "DOCTYPE"),
        ('<?xml version="1.0"?><kml/>', r"another kind than GPX \(<kml>\)"),
        (track(point(None)), "no track point"),
        (track(point(0), point(1, lat=95)), "line 5: lat='95' is no number from -90 to 90"),
        ("\n" + track(point(0), point(1, "<name>a & b</name>")), "line 6: not valid XML"),
        (track(point(0), point(1).replace("1970-01-01T", "1970-13-45T"), point(2)), "line 5: .* is not a time"),
        (track(point(0, "<a>" * 99)), "nested"),
    ],
)
def test_bad_gpx_gets_a_message(text, message):
    with pytest.raises(BatchError, match=message):
        read(text, EARTH)


def test_gpx_needs_a_geographic_model(fuse):
    with pytest.raises(BatchError, match=r"create the session with .*geographic"):
        read(PLAIN)
    assert "leave the model out" in fuse.error(*WALK, "--spec", fuse.write("s.json", json.dumps(PLANE)))
    assert "nothing is calibrated on a track" in fuse.error(*WALK, "--reference", "phone")
    assert "as a track, give a spec" in fuse.error(fuse.write("x.csv", "time,lat,lon,speed,temp\n0,1,2,3,4\n"))
    assert "GPX needs dates" in fuse.error(str(EXAMPLES / "readings.csv"), "--out", "x.gpx")


def test_each_gpx_file_is_a_receiver_whenever_it_ran(fuse):
    names = fuse.write("a.gpx", track(point(0), point(None), point(1))), fuse.write("b.gpx", track(point(50)))
    assert set(fuse.sensors(*names)) == {"a.lat", "a.lon", "b.lat", "b.lon"}
    assert "line 5 ('a point without a time')" in fuse.err
    assert fuse.sensors(*names, "--columns", "b") == ["b.lat", "b.lon"]


def off_the_walk(time, lat, lon):
    places = np.array([lat - 49, lon - 8.4]) * np.array(simulate.METRES_IN_A_DEGREE)[:, None]
    return math.sqrt(
        np.mean((places - simulate.walked(time - datetime.fromisoformat("2026-05-09T08:00Z").timestamp())) ** 2)
    )


def test_two_tracks_need_no_spec_and_come_out_as_gpx(fuse):
    table = fuse.table(*WALK)
    fused = [np.array(table[name], float) for name in ("time", "estimate.lat", "estimate.lon")]
    assert off_the_walk(*fused) < min(
        off_the_walk(*map(np.array, list(read(Path(name).read_text(), EARTH).values())[:3])) for name in WALK
    )
    assert fuse.run(*WALK, "--out", "fused.gpx", "--timezone", "Asia/Tokyo") == 0
    (segment,) = ElementTree.parse("fused.gpx").getroot().iter(f"{GPX}trkseg")
    assert [datetime.fromisoformat(it.find(f"{GPX}time").text).timestamp() for it in segment] == list(fused[0])
    np.testing.assert_allclose(
        [[float(it.get(axis)) for it in segment] for axis in ("lat", "lon")], fused[1:], atol=1e-8, rtol=0
    )
    east = float(segment[-1].find(f"{GPX}extensions")[0].get("east"))
    assert east == pytest.approx(float(table["std.lon"][-1]) * simulate.METRES_IN_A_DEGREE[1], rel=0.002)


def test_lost_reception_starts_a_segment(fuse):
    name = fuse.write("a.gpx", track(*map(point, [*range(15), *range(45, 50)])).replace("1970", "2026"))
    assert fuse.run(name, "--out", "fused.gpx") == 0
    assert list(map(len, ElementTree.parse("fused.gpx").getroot().iter(f"{GPX}trkseg"))) == [15, 5]


def test_the_picture_leaves_the_result_as_it_is(fuse):
    assert fuse.table(*WALK) == fuse.table(*WALK, "--plot", "x.svg")
    assert all(word in Path("x.svg").read_text() for word in ("east (m)", "95% ellipse", "watch"))


def test_the_track_is_true_to_scale_and_its_ellipses_hold_95_percent():
    from matplotlib.figure import Figure

    beacons = {name: {"measures": "range", "at": at} for name, at in {"a": [0, 0], "b": [9, 9], "c": [-9, 2]}.items()}
    spec = Spec.from_dict(PLANE | {"sensors": beacons, "outputs": {"covariance": True}})
    random, time = np.random.default_rng(0), np.arange(150)
    places = np.c_[20 + time / 10, -5 - time / 10]
    ranges = {name: np.hypot(*(places - it["at"]).T) + random.normal(0, 0.05, 150) for name, it in beacons.items()}
    result, plot, figure = Fuser(spec).update(ranges, time), TrackPlot(spec, spec.model), Figure()
    plot.add_result(result)
    plot.draw(figure, dict.fromkeys(beacons, "C0"))
    figure.draw_without_rendering()
    for axes in figure.axes:
        across, up = np.diff(axes.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
        assert across == pytest.approx(up, rel=0.01)
    covariance = [[result.covariance[one][other][-1] for other in "xy"] for one in "xy"]
    errors = random.multivariate_normal([result.estimate[axis][-1] for axis in "xy"], covariance, 20_000)
    assert figure.axes[0].patches[-1].get_path().contains_points(errors).mean() == pytest.approx(0.95, abs=0.01)


def test_the_plane_keeps_distances_across_the_180th_meridian():
    # On WGS 84 at 60°, a degree is 111,412 m northward and 55,800 m eastward.
    east, north = east_and_north(np.array([60.0, 60.01]), np.array([-179.995, 179.995]), (60.0, 179.995))
    np.testing.assert_allclose([east, north], [[558.0, 0], [0, 1114.12]], atol=0.1)


def test_a_thinned_sample_is_even_and_bounded():
    sample = Thinned()
    for part in np.split(np.arange(100_000.0), [3, 19_999, 20_007, 90_001]):
        sample.add(part)
    np.testing.assert_array_equal(sample.columns[0], np.arange(0, 100_000, 8))
