"""Serves one Piper voice at /v1/audio/speech, on loopback, for Laneway's command engine.

    python piper-server.py VOICE.onnx PORT

It needs the package piper-tts, and the voice's .onnx.json beside the voice.
If PIPER_API_KEY is set, each request for speech must carry it.
"""

import hmac
import io
import json
import os
import sys
import threading
import wave
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from piper import PiperVoice, SynthesisConfig

MAX_BODY_BYTES = 256 * 1024
MAX_INPUT_CHARS = 4096

voice = PiperVoice.load(sys.argv[1])
key = os.environ.get("PIPER_API_KEY")
speaking = threading.Lock()


class Refusal(Exception):
    def __init__(self, status, message, param=None):
        self.status = status
        self.body = {"error": {"message": message, "type": "invalid_request_error", "param": param}}


def speak(request):
    text = request.get("input")
    speed = request.get("speed", 1)
    if not isinstance(text, str) or not text.strip() or len(text) > MAX_INPUT_CHARS:
        raise Refusal(400, f"input must be text of 1 to {MAX_INPUT_CHARS} characters.", "input")
    if not isinstance(speed, (int, float)) or not 0.25 <= speed <= 4:
        raise Refusal(400, "speed must be from 0.25 to 4.", "speed")
    if request.get("response_format") not in (None, "wav"):
        raise Refusal(400, 'This model speaks only WAV. Set response_format to "wav".', "response_format")
    if request.get("stream_format") not in (None, "audio"):
        raise Refusal(400, "This model cannot send its speech as events.", "stream_format")

    # Clients must name a voice, so one that the model lacks gets its first speaker.
    speaker = voice.config.speaker_id_map.get(str(request.get("voice")))
    settings = SynthesisConfig(speaker_id=speaker, length_scale=voice.config.length_scale / speed)
    audio = io.BytesIO()
    with speaking, wave.open(audio, "wb") as file:
        file.setparams((1, 2, voice.config.sample_rate, 0, "NONE", ""))
        for sentence in voice.synthesize(text, settings):
            file.writeframes(sentence.audio_int16_bytes)
    return audio.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply(200 if self.path == "/health" else 404, "application/json", b"{}")

    def do_POST(self):
        try:
            self.reply(200, "audio/wav", speak(self.read_request()))
        except Refusal as refusal:
            self.reply(refusal.status, "application/json", json.dumps(refusal.body).encode())

    def read_request(self):
        length = self.headers.get("content-length", "")
        if not length.isdecimal() or int(length) > MAX_BODY_BYTES:
            raise Refusal(413, f"The body must have a stated length of at most {MAX_BODY_BYTES} bytes.")
        body = self.rfile.read(int(length))
        if self.path != "/v1/audio/speech":
            raise Refusal(404, "This server has only /v1/audio/speech.")
        if key and not hmac.compare_digest(self.headers.get("authorization", "").encode(), f"Bearer {key}".encode()):
            raise Refusal(401, "The key is wrong.")
        try:
            request = json.loads(body)
        except ValueError:
            request = None
        if not isinstance(request, dict):
            raise Refusal(400, "The body must be a JSON object.")
        return request

    def reply(self, status, content_type, body):
        self.send_response(status)
        self.send_header("content-type", content_type)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[2])), Handler).serve_forever()
