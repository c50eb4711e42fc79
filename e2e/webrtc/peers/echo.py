"""EchoPeer (../echo-peer.ts) on aiortc.

Each line of input is a call, as [name, ...arguments] in JSON, and each line of output is its outcome.
"""

import asyncio
import json
import sys

import aioice.ice
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription
from aiortc.mediastreams import AudioStreamTrack, VideoStreamTrack

# aioice has no setting for this, and would gather on every address except loopback.
aioice.ice.get_host_addresses = lambda use_ipv4, use_ipv6: ["127.0.0.1"]


class EchoPeer:
    def __init__(self):
        # Without the empty list, aiortc asks a public STUN server.
        self.connection = RTCPeerConnection(RTCConfiguration(iceServers=[]))
        self.connection.on("datachannel", self.adopt)
        self.channels = {}

    def adopt(self, channel):
        self.channels[channel.label] = channel
        channel.on("message", channel.send)

    async def open(self, label, options=None):
        self.adopt(self.connection.createDataChannel(label, **(options or {})))

    async def addMedia(self, kind):
        self.connection.addTrack(AudioStreamTrack() if kind == "audio" else VideoStreamTrack())

    async def offer(self):
        await self.connection.setLocalDescription(await self.connection.createOffer())
        return self.connection.localDescription.sdp

    async def accept(self, sdp):
        await self.connection.setRemoteDescription(RTCSessionDescription(sdp, "answer"))

    async def answer(self, sdp):
        await self.connection.setRemoteDescription(RTCSessionDescription(sdp, "offer"))
        await self.connection.setLocalDescription(await self.connection.createAnswer())
        return self.connection.localDescription.sdp

    async def describe(self, label):
        names = ["id", "protocol", "ordered", "readyState", "maxRetransmits", "maxPacketLifeTime"]
        channel = self.channels.get(label)
        return channel and {name: getattr(channel, name) for name in names}

    async def closeChannel(self, label, last_words):
        self.channels[label].send(last_words)
        self.channels[label].close()

    async def close(self):
        await self.connection.close()


async def main():
    peer = EchoPeer()
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, *arguments = json.loads(line)
        try:
            outcome = {"result": await getattr(peer, name)(*arguments)}
        except Exception as error:
            outcome = {"error": repr(error)}
        print(json.dumps(outcome), flush=True)


asyncio.run(main())
