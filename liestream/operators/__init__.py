"""Operators for `Observable.pipe`, known to users as `ls.op`. They mix freely with ReactiveX's own."""

from typing import TYPE_CHECKING

from liestream.lazy import on_first_use

if TYPE_CHECKING:
    from liestream.operators.acting import associate as associate, move as move
    from liestream.operators.attending import attend as attend, people as people
    from liestream.operators.cabling import cable as cable
    from liestream.operators.delivery import fresh as fresh, join as join, newest as newest
    from liestream.operators.feeling import comply as comply, contacts as contacts, torque as torque
    from liestream.operators.gesturing import gestures as gestures, pointed_at as pointed_at
    from liestream.operators.inference import detect as detect, onnx as onnx
    from liestream.operators.placing import place as place
    from liestream.operators.reflexes import attract as attract, bring as bring, mimic as mimic, predict as predict
    from liestream.operators.scenes import obstacles as obstacles, scene as scene
    from liestream.operators.seeing import (
        expect as expect,
        image_based as image_based,
        markers as markers,
        to_base as to_base,
        to_tip as to_tip,
    )
    from liestream.operators.tasking import objective as objective
    from liestream.operators.watching import ego_motion as ego_motion, locate as locate, panorama as panorama
    from liestream.operators.workspace import parts as parts, robot_mask as robot_mask
else:
    __all__, __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "acting": "associate move",
            "attending": "attend people",
            "cabling": "cable",
            "delivery": "fresh join newest",
            "feeling": "comply contacts torque",
            "gesturing": "gestures pointed_at",
            "inference": "detect onnx",
            "placing": "place",
            "reflexes": "attract bring mimic predict",
            "scenes": "obstacles scene",
            "seeing": "expect image_based markers to_base to_tip",
            "tasking": "objective",
            "watching": "ego_motion locate panorama",
            "workspace": "parts robot_mask",
        },
    )
