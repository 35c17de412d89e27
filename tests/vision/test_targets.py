def test_a_sighting_of_the_wrong_shape_is_blamed_on_the_finder():
    lens = ls.Intrinsics(width=8, height=8, fx=9.0, fy=9.0, cx=4.0, cy=4.0)
    flat = ls.Sighting(
        stamp=0, pose=np.eye(3), covariance=np.eye(6), pixels=np.eye(2), points=np.eye(3), intrinsics=lens
    )
    target = SimpleNamespace(points=np.eye(3), finder=lambda: SimpleNamespace(find=lambda *_: flat))
    graph = ls.Graph()
    graph.stream("seen", rx.of(ls.Frame(stamp=0, image=np.zeros((8, 8), np.uint8))).pipe(ls.op.markers(target)))
    assert "without a 4x4 pose" in graph.run(clock="virtual").causes[0]
