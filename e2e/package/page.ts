// What a page might do with the installed SDK. It is type-checked strictly, and then bundled.
import { connect } from 'sealane/client';

const client = connect(location.origin);
await client.ready;
const channel: RTCDataChannel | undefined = client.peerConnection?.createDataChannel('game/1');
client.join('lobby').on('file', async (file) => channel?.send(await file.blob()));

// @ts-expect-error A room has no such event.
client.join('other').on('mesage', () => {});
