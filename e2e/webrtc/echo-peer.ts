/**
 * The far end of every test: it sends each message back on its channel. It uses nothing but the
 * W3C API and its own text, so that it runs in a page as well as on a library in this process.
 */
export class EchoPeer {
  connection: any;
  channels = new Map<string, any>();

  constructor(connection: any) {
    this.connection = connection;
    connection.ondatachannel = (event: any) => this.adopt(event.channel);
  }

  adopt(channel: any) {
    this.channels.set(channel.label, channel);
    channel.binaryType = 'arraybuffer';
    channel.onmessage = ({ data }: any) => {
      // Chromium can deliver a message to a channel of its own just before it reports it open.
      if (channel.readyState !== 'connecting') channel.send(data);
      else channel.addEventListener('open', () => channel.send(data));
    };
  }

  open(label: string, options: object = {}) {
    this.adopt(this.connection.createDataChannel(label, options));
  }

  /** Only in a page. The audio is a tone, and the video has no track. */
  addMedia(kind: 'audio' | 'video') {
    if (kind === 'video') return void this.connection.addTransceiver(kind);
    const audio = new (globalThis as any).AudioContext();
    const [tone, output] = [audio.createOscillator(), audio.createMediaStreamDestination()];
    tone.connect(output);
    tone.start();
    this.connection.addTrack(output.stream.getTracks()[0]);
  }

  async offer(): Promise<string> {
    await this.connection.setLocalDescription(await this.connection.createOffer());
    return this.connection.localDescription.sdp;
  }

  async accept(sdp: string) {
    await this.connection.setRemoteDescription({ type: 'answer', sdp });
  }

  async answer(sdp: string): Promise<string> {
    await this.connection.setRemoteDescription({ type: 'offer', sdp });
    await this.connection.setLocalDescription(await this.connection.createAnswer());
    while (this.connection.iceGatheringState !== 'complete') {
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
    return this.connection.localDescription.sdp;
  }

  describe(label: string) {
    const channel = this.channels.get(label);
    if (channel === undefined) return undefined;
    const { id, protocol, ordered, readyState } = channel;
    const maxRetransmits = channel.maxRetransmits ?? null;
    const maxPacketLifeTime = channel.maxPacketLifeTime ?? null;
    return { id, protocol, ordered, readyState, maxRetransmits, maxPacketLifeTime };
  }

  /** Sends, and closes the channel in the same tick. */
  closeChannel(label: string, lastWords: string) {
    this.channels.get(label).send(lastWords);
    this.channels.get(label).close();
  }

  async transportStats() {
    const reports = [...(await this.connection.getStats()).values()];
    const { tlsVersion, dtlsRole, dtlsCipher } = reports.find(({ type }) => type === 'transport');
    return { tlsVersion, dtlsRole, dtlsCipher };
  }

  async close() {
    await this.connection.close();
  }
}
