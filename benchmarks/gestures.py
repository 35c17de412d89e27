"""Gestures of drawn people whom training did not see, beside Hu's moments: `python -m benchmarks.gestures`.

A hand that is not found counts as wrong. The peer gets the same masks, and takes the nearest example's gesture.
It is taught by 40 people and tried on 250 others, four gestures each. The target is 96%.
"""

import math
from collections import Counter

import cv2
import numpy as np

from liestream.sim.hands import examples
from liestream.vision.gestures.classifier import GestureModel
from liestream.vision.gestures.reader import gesture_of, largest_hand
from liestream.vision.gestures.regions import border_regions, match_lighting, plain_background, preprocess

TAUGHT, UNSEEN = range(40), range(5000, 5250)


def moments(image):
    picture, _ = preprocess(image)
    masks = border_regions(picture, match_lighting(plain_background(picture), picture))
    return np.log(np.abs(cv2.HuMoments(cv2.moments(masks[0])).ravel()) + 1e-30) if masks else np.zeros(7)


def main():
    taught = [(kind, hand, moments(image)) for kind, image, _, _ in examples(TAUGHT) if (hand := largest_hand(image))]
    model = GestureModel([hand.features for _, hand, _ in taught], [kind for kind, _, _ in taught])
    known = np.array([hu for _, _, hu in taught])
    answers, peer, misses, turns = Counter(), 0, {}, []
    for kind, image, place, angle in examples(UNSEEN):
        peer += taught[np.linalg.norm((known - moments(image)) / known.std(axis=0), axis=1).argmin()][0] == kind
        seen = (hand := largest_hand(image)) and gesture_of(hand, model)
        answers[kind, seen.kind if seen else "not found"] += 1
        if seen and seen.kind == kind:
            misses.setdefault(kind, []).append(np.linalg.norm(seen.place - place))
            if kind == "point":
                turns.append(math.degrees(math.acos(min(1, seen.direction @ (math.cos(angle), math.sin(angle))))))
    right, count = sum(map(len, misses.values())), answers.total()
    print(f"{right / count:.1%} of {count} right; Hu's moments {peer / count:.1%}")
    print("right:", {kind: f"{len(each) / len(UNSEEN):.0%}" for kind, each in misses.items()})
    print("wrong:", {f"{kind} as {seen}": n for (kind, seen), n in answers.items() if kind != seen})
    for name, errors in [*((f"{kind}, place in px", each) for kind, each in misses.items()), ("point, degrees", turns)]:
        print(f"{name}: median {np.median(errors):.1f}, 95th percentile {np.quantile(errors, 0.95):.1f}")
    return right / count


if __name__ == "__main__":
    raise SystemExit(main() < 0.96)
