import pickle
import subprocess
import sys

import cv2
import numpy as np
import pytest
from onnx import TensorProto, helper

from liestream import InputError
from liestream.models import Detector
from tests.data import shared, visp
from tests.models.tiny import answering, save, summing

WIDE = np.zeros((128, 256, 3), np.uint8)  # in a 64x64 input it is a quarter the size, 16 pixels from the top
# Centre, size, score and class in the input: a person, the same again, a thing in the same place, and a doubt.
SEEN = [(32, 32, 16, 8, 0.9, 0), (33, 32, 16, 8, 0.8, 0), (32, 32, 16, 8, 0.7, 1), (8, 24, 4, 4, 0.1, 0)]
BOX = [96, 48, 160, 80]


def v5(classes):
    rows = np.zeros((1, 252, 5 + classes))
    for row, (*box, score, kind) in zip(rows[0], SEEN, strict=False):
        row[:5], row[5 + kind] = [*box, score**0.5], score**0.5
    return rows


def v8(classes):
    rows = np.zeros((1, 84, 4 + classes))
    for row, (*box, score, kind) in zip(rows[0], SEEN, strict=False):
        row[:4], row[4 + kind] = box, score
    return rows.transpose(0, 2, 1)


def end_to_end():
    rows = [(x - w / 2, y - h / 2, x + w / 2, y + h / 2, score, kind) for x, y, w, h, score, kind in SEEN]
    return np.array([[*rows, (np.nan, 0, 9, 9, 1, 0)]])


@pytest.mark.parametrize(
    ("family", "output"), [("YOLOv5", v5(80)), ("YOLOv8", v8(80)), ("YOLOv8", v8(2)), ("YOLO end-to-end", end_to_end())]
)
def test_yolo_boxes_come_back_in_the_images_pixels(tmp_path, family, output):
    detector = Detector(answering(tmp_path / "m.onnx", {"output0": output}))
    assert (detector.family, detector.size, detector.kind) == (family, (64, 64), "people")
    found = pickle.loads(pickle.dumps(detector)).detect(WIDE, stamp=7)
    assert (found.stamp, found.classes.tolist()) == (7, [0, 1])
    assert np.allclose(found.boxes, [BOX, BOX])
    assert np.allclose(found.scores, [0.9, 0.7])
    assert detector.detect(WIDE[..., 0], least_score=0.95).boxes.shape == (0, 4)


def test_one_class_yolov5_is_not_taken_for_end_to_end(tmp_path):
    detector = Detector(answering(tmp_path / "m.onnx", {"output0": v5(2)[..., :6]}))
    assert np.allclose(detector.detect(WIDE).boxes, [BOX])


def test_metadata_says_which_class_is_a_person(tmp_path):
    path = answering(tmp_path / "m.onnx", {"output0": v8(2)}, metadata={"names": "{0: 'helmet', 1: 'person'}"})
    assert Detector(path).detect(WIDE).classes.tolist() == [1, 0]


def test_yolo_is_fed_rgb_from_0_to_1(tmp_path):
    nodes = [
        helper.make_node("GlobalAveragePool", ["images"], ["means"]),
        helper.make_node("Flatten", ["means"], ["colour"]),
        helper.make_node("MatMul", ["colour", "red_to_score"], ["score"]),
        helper.make_node("Add", ["score", "box"], ["out"]),
    ]
    constants = {"red_to_score": np.outer([1, 0, 0], np.eye(6)[4]), "box": [[[0, 0, 9, 9, 0, 0]]]}
    path = save(tmp_path / "m.onnx", nodes, {"images": [1, 3, 64, 64]}, {"out": [1, 1, 6]}, constants)
    assert np.allclose(Detector(path).detect(np.full((50, 50, 3), (10, 20, 204), np.uint8)).scores, [0.8], atol=1e-4)


@pytest.mark.parametrize("mask", [{}, {"pixel_mask": ([1, 8, 8], TensorProto.INT64)}])
def test_detr_calls_a_person_class_0(tmp_path, mask):
    logits = 20 * np.eye(92)[None, [1, 91]]
    outputs = {"logits": logits, "pred_boxes": [[[0.5, 0.5, 0.25, 0.25], [0.1, 0.1, 0.1, 0.1]]]}
    found = Detector(answering(tmp_path / "m.onnx", outputs, more_inputs=mask)).detect(WIDE)
    assert found.classes.tolist() == [0]
    assert np.allclose(found.boxes, [BOX])


def test_another_kind_of_model_or_image_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"expected a detector .* but this model is x float32\[\?x2\]"):
        Detector(summing(tmp_path / "sum.onnx"))
    with pytest.raises(InputError, match=r"FastestDet.*YuNet.*DETR.*YOLO.*chances float32\[1x1000\]"):
        Detector(answering(tmp_path / "classifier.onnx", {"chances": np.zeros((1, 1000))}))
    with pytest.raises(InputError, match="expected a class named person"):
        Detector(answering(tmp_path / "pets.onnx", {"out": v8(2)}, metadata={"names": "['cat', 'dog']"}))
    detector = Detector(answering(tmp_path / "m.onnx", {"out": v8(2)}))
    for image in (WIDE.astype(float), WIDE[:0], WIDE[..., :2], None):
        with pytest.raises(InputError, match="expected a uint8 image"):
            detector.detect(image)


@pytest.mark.parametrize("size", ["640x440", "1024x705", "1280x881", "2126x1463"])
def test_yunet_finds_the_faces_at_solvay_where_opencv_does(size):
    path = shared("detectors/yunet_n_dynamic.onnx")
    image = cv2.imread(str(visp(f"Solvay/Solvay_conference_1927_Version2_{size}.png")))
    found = Detector(path).detect(image)
    reference = cv2.imread(str(visp("Solvay/Solvay_conference_1927_Version2_1024x705.png")))
    faces = cv2.FaceDetectorYN.create(str(path), "", (1024, 705), 0.6).detect(reference)[1][:, :4]
    assert len(faces) == 29
    middles = (found.boxes[:, :2] + found.boxes[:, 2:]) / 2 * 1024 / image.shape[1]
    near = np.abs(middles[:, None] - (faces[:, :2] + faces[:, 2:] / 2)) < faces[:, 2:] / 4
    assert near.all(2).any(0).sum() >= 27
    assert len(middles) <= 30


def test_fastestdet_finds_the_labelled_walkers():
    detector = Detector(shared("detectors/FastestDet.onnx"))
    video = visp("..") / "vtest.avi"
    if not video.exists():
        pytest.skip("vtest.avi is absent")
    rows = np.loadtxt(shared("pets2009/gt.txt"), delimiter=",")
    truth = rows[rows[:, 0] == 1, 2:6]
    found = detector.detect(cv2.VideoCapture(str(video)).read()[1])
    boxes = found.boxes[found.classes == 0]
    boxes = boxes[boxes[:, 0].argsort()]
    assert np.allclose(boxes, sorted(np.hstack([truth[:, :2], truth[:, :2] + truth[:, 2:]]).tolist()), atol=12)


def test_inference_never_imports_torch(tmp_path):
    script = """
import sys
tried = []
class Watch:
    def find_spec(name, path=None, target=None):
        tried.append(name)
sys.meta_path.insert(0, Watch)
import numpy as np, reactivex as rx, liestream as ls, liestream.cli, liestream.models.detr_export
frame = ls.Frame(stamp=0, image=np.zeros((9, 9), np.uint8))
rx.of(frame).pipe(ls.op.detect(sys.argv[1])).subscribe(lambda found: print(len(found.boxes)))
print(sorted({"onnxruntime", "torch", "transformers", "onnx"} & set(tried)))
"""
    path = answering(tmp_path / "m.onnx", {"out": v8(2)})
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "['onnxruntime']"], done.stderr
