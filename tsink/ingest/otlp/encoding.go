package otlp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"mime"
	"strconv"
	"strings"

	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Encoding is the form of a request, and of its answer.
type Encoding uint8

// The encodings.
const (
	Protobuf Encoding = iota
	JSON
)

// EncodingOf returns the encoding that a Content-Type names.
func EncodingOf(contentType string) (Encoding, error) {
	media, _, _ := mime.ParseMediaType(contentType)
	for _, e := range [...]Encoding{Protobuf, JSON} {
		if media == e.ContentType() {
			return e, nil
		}
	}
	return Protobuf, fmt.Errorf("unknown Content-Type %.100q: OTLP is application/x-protobuf or application/json", contentType)
}

// ContentType is the inverse of EncodingOf.
func (e Encoding) ContentType() string {
	if e == JSON {
		return "application/json"
	}
	return "application/x-protobuf"
}

// Response returns the answer to a request that was taken but for some data points.
func (e Encoding) Response(rejected int, why string) []byte {
	switch {
	case e == JSON && rejected == 0:
		return []byte("{}")
	case e == JSON:
		return marshal(map[string]any{"partialSuccess": map[string]string{"rejectedDataPoints": strconv.Itoa(rejected), "errorMessage": why}})
	case rejected == 0:
		return nil
	}
	partial := protowire.AppendVarint(protowire.AppendTag(nil, 1, protowire.VarintType), uint64(rejected))
	return protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), appendMessage(partial, why))
}

// Status returns the answer to a request that failed: a google.rpc.Status.
func (e Encoding) Status(why string) []byte {
	if e == JSON {
		return marshal(map[string]string{"message": why})
	}
	return appendMessage(nil, why)
}

func appendMessage(b []byte, text string) []byte {
	return protowire.AppendString(protowire.AppendTag(b, 2, protowire.BytesType), strings.ToValidUTF8(text, "\uFFFD"))
}

func marshal(v any) []byte {
	b, _ := json.Marshal(v) // maps of strings cannot fail
	return b
}

// A message of two bytes takes some hundred in memory, so their number is checked first.
const (
	maxMessages = 1 << 21
	maxDepth    = 64
)

// decode reads an ExportMetricsServiceRequest as the MetricsData that has the same
// fields, and whose package does not bring in gRPC.
func (e Encoding) decode(body []byte) (*metrics.MetricsData, error) {
	data := new(metrics.MetricsData)
	var err error
	switch {
	case e == JSON && bytes.Count(body, []byte("{")) > maxMessages,
		e != JSON && countMessages(body, data.ProtoReflect().Descriptor(), 0) > maxMessages:
		err = fmt.Errorf("it holds over %d messages; send smaller batches", maxMessages)
	case e == JSON:
		err = protojson.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth}.Unmarshal(body, data)
	default:
		err = proto.UnmarshalOptions{DiscardUnknown: true, RecursionLimit: maxDepth}.Unmarshal(body, data)
	}
	if err != nil {
		return nil, fmt.Errorf("invalid OTLP request: %w", err)
	}
	return data, nil
}

// countMessages stops at a fault, which is the decoder's to report.
func countMessages(b []byte, kind protoreflect.MessageDescriptor, depth int) int {
	count, fields := 1, kind.Fields()
	for len(b) > 0 && count <= maxMessages && depth <= maxDepth {
		number, wire, size := protowire.ConsumeField(b)
		if size < 0 {
			break
		}
		if f := fields.ByNumber(number); f != nil && f.Message() != nil && wire == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(b)
			inner, _ := protowire.ConsumeBytes(b[tag:])
			count += countMessages(inner, f.Message(), depth+1)
		}
		b = b[size:]
	}
	return count
}
