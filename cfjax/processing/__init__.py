"""The processing stage: combiners and precoders, and the rates that they give.

`configs/stages.yaml` names them. Each is built by a function of its options alone.
"""
