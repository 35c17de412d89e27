"""Operators for `Observable.pipe`, known to users as `ls.op`. They mix freely with ReactiveX's own."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.operators.associate import associate as associate
    from liestream.operators.attend import attend as attend
    from liestream.operators.attract import attract as attract, bring as bring, mimic as mimic
    from liestream.operators.cable import cable as cable
    from liestream.operators.comply import comply as comply
    from liestream.operators.detect import detect as detect
    from liestream.operators.ego_motion import ego_motion as ego_motion
    from liestream.operators.expect import expect as expect
    from liestream.operators.fresh import fresh as fresh
    from liestream.operators.gestures import gestures as gestures, pointed_at as pointed_at
    from liestream.operators.image_based import image_based as image_based
    from liestream.operators.join import join as join
    from liestream.operators.locate import locate as locate
    from liestream.operators.markers import markers as markers
    from liestream.operators.move import move as move
    from liestream.operators.newest import newest as newest
    from liestream.operators.objective import objective as objective
    from liestream.operators.obstacles import obstacles as obstacles
    from liestream.operators.onnx import onnx as onnx
    from liestream.operators.panorama import panorama as panorama
    from liestream.operators.parts import parts as parts
    from liestream.operators.people import people as people
    from liestream.operators.place import place as place
    from liestream.operators.predict import predict as predict
    from liestream.operators.robot_mask import robot_mask as robot_mask
    from liestream.operators.scene import scene as scene
    from liestream.operators.steady import steady as steady
    from liestream.operators.to_base import to_base as to_base, to_tip as to_tip
    from liestream.operators.torque import contacts as contacts, torque as torque
    from liestream.operators.watchdog import watchdog as watchdog
else:
    load_on_first_use(__name__)
