// EchoPeer (../echo-peer.ts) on pion. Each line of input is a call, as [name, ...arguments] in JSON,
// and each line of output is its outcome. The one argument is the bundle policy.
package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/webrtc/v3"
	"github.com/pion/webrtc/v3/pkg/media"
)

var (
	connection *webrtc.PeerConnection
	channels   sync.Map
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[Value any](value Value, err error) Value {
	check(err)
	return value
}

func connect(bundlePolicy string) {
	// It has no STUN server and no mDNS, and gathers on loopback alone.
	settings := webrtc.SettingEngine{}
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4})
	settings.SetIPFilter(net.IP.IsLoopback)
	codecs := &webrtc.MediaEngine{}
	check(codecs.RegisterDefaultCodecs())

	configuration := webrtc.Configuration{}
	check(json.Unmarshal([]byte(`"`+bundlePolicy+`"`), &configuration.BundlePolicy))
	api := webrtc.NewAPI(webrtc.WithSettingEngine(settings), webrtc.WithMediaEngine(codecs))
	connection = must(api.NewPeerConnection(configuration))
	connection.OnDataChannel(adopt)
}

func adopt(channel *webrtc.DataChannel) {
	channels.Store(channel.Label(), channel)
	channel.OnMessage(func(message webrtc.DataChannelMessage) {
		if message.IsString {
			channel.SendText(string(message.Data))
		} else {
			channel.Send(message.Data)
		}
	})
}

func addMedia(kind string) {
	mimeType := map[string]string{"audio": webrtc.MimeTypeOpus, "video": webrtc.MimeTypeVP8}[kind]
	codec := webrtc.RTPCodecCapability{MimeType: mimeType}
	track := must(webrtc.NewTrackLocalStaticSample(codec, kind, "echo"))
	must(connection.AddTrack(track))
	go func() {
		const interval = 20 * time.Millisecond
		for range time.Tick(interval) {
			track.WriteSample(media.Sample{Data: make([]byte, 200), Duration: interval})
		}
	}()
}

func describeSelf(description webrtc.SessionDescription) string {
	gathered := webrtc.GatheringCompletePromise(connection)
	check(connection.SetLocalDescription(description))
	<-gathered
	return connection.LocalDescription().SDP
}

func describe(channel *webrtc.DataChannel) any {
	return map[string]any{
		"id":                channel.ID(),
		"protocol":          channel.Protocol(),
		"ordered":           channel.Ordered(),
		"readyState":        channel.ReadyState().String(),
		"maxRetransmits":    channel.MaxRetransmits(),
		"maxPacketLifeTime": channel.MaxPacketLifeTime(),
	}
}

func perform(name string, text string, extra json.RawMessage) any {
	found, _ := channels.Load(text)
	channel, _ := found.(*webrtc.DataChannel)
	switch name {
	case "open":
		options := webrtc.DataChannelInit{}
		if extra != nil {
			check(json.Unmarshal(extra, &options))
		}
		adopt(must(connection.CreateDataChannel(text, &options)))
	case "addMedia":
		addMedia(text)
	case "offer":
		return describeSelf(must(connection.CreateOffer(nil)))
	case "accept":
		check(connection.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: text}))
	case "answer":
		check(connection.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: text}))
		return describeSelf(must(connection.CreateAnswer(nil)))
	case "describe":
		if channel != nil {
			return describe(channel)
		}
	case "closeChannel":
		var lastWords string
		check(json.Unmarshal(extra, &lastWords))
		check(channel.SendText(lastWords))
		check(channel.Close())
	case "close":
		check(connection.Close())
	default:
		panic("there is no " + name)
	}
	return nil
}

func outcomeOf(call [3]json.RawMessage) (outcome map[string]any) {
	defer func() {
		if failure := recover(); failure != nil {
			outcome = map[string]any{"error": fmt.Sprint(failure)}
		}
	}()
	var name, text string
	check(json.Unmarshal(call[0], &name))
	if call[1] != nil {
		check(json.Unmarshal(call[1], &text))
	}
	return map[string]any{"result": perform(name, text, call[2])}
}

func main() {
	connect(os.Args[1])
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var call [3]json.RawMessage
		if input.Decode(&call) != nil {
			return
		}
		check(output.Encode(outcomeOf(call)))
	}
}
