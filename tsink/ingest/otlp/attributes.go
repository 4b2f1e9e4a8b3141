package otlp

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/otlptranslator"
	common "go.opentelemetry.io/proto/otlp/common/v1"
	metrics "go.opentelemetry.io/proto/otlp/metrics/v1"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

type attribute = common.KeyValue

const (
	// maxAttributes is past what a store takes, and bounds the search for collisions.
	maxAttributes = 1024
	// maxExemplarRunes is OpenMetrics' limit on the labels of an exemplar.
	maxExemplarRunes = 128
)

var identifying = [...]string{"service.namespace", "service.name", "service.instance.id"}

// target returns the job and instance of a resource.
func target(attributes []*attribute) (labels tsink.Labels) {
	var values [len(identifying)]string
	for _, a := range attributes {
		if i := slices.Index(identifying[:], a.GetKey()); i >= 0 {
			values[i] = text(a.GetValue())
		}
	}
	namespace, job, instance := values[0], values[1], values[2]
	if instance != "" {
		labels = append(labels, tsink.Label{Name: "instance", Value: instance})
	}
	if job != "" && namespace != "" {
		job = namespace + "/" + job
	}
	if job != "" {
		labels = append(labels, tsink.Label{Name: "job", Value: job})
	}
	return labels
}

// translate appends the labels of attributes, and those of the target, which win.
// Attributes that become one label are joined by semicolons in the order of their keys.
func (r *reader) translate(labels tsink.Labels, attributes []*attribute) (tsink.Labels, error) {
	if len(attributes) > maxAttributes {
		return labels, fmt.Errorf("over %d attributes", maxAttributes)
	}
	slices.SortStableFunc(attributes, func(a, b *attribute) int { return strings.Compare(a.GetKey(), b.GetKey()) })
	for _, a := range attributes {
		name, err := r.labelName(a.GetKey())
		if err != nil {
			return labels, err
		}
		value := text(a.GetValue())
		if value == "" || name == tsink.MetricLabel || r.target.Get(name) != "" {
			continue
		}
		if i := slices.IndexFunc(labels, func(l tsink.Label) bool { return l.Name == name }); i >= 0 {
			labels[i].Value += ";" + value
		} else {
			labels = append(labels, tsink.Label{Name: name, Value: value})
		}
	}
	return append(labels, r.target...), nil
}

func (r *reader) labelName(key string) (name string, err error) {
	name, ok := r.labelNames[key]
	if !ok {
		//nolint:staticcheck // deprecated in the library, but still what Prometheus does by default
		namer := otlptranslator.LabelNamer{UTF8Allowed: r.KeepNames, UnderscoreLabelSanitization: true, PreserveMultipleUnderscores: true}
		if name, err = namer.Build(key); err == nil {
			r.labelNames[key] = name
		}
	}
	return name, err
}

// text returns a value as a label holds it: lists and maps as JSON.
func text(v *common.AnyValue) string {
	switch plain := plain(v).(type) {
	case nil:
		return ""
	case string:
		return plain
	default:
		var b strings.Builder
		e := json.NewEncoder(&b)
		e.SetEscapeHTML(false)
		_ = e.Encode(plain) // plain returns only what JSON can hold
		return strings.TrimSuffix(b.String(), "\n")
	}
}

func plain(v *common.AnyValue) any {
	switch v := v.GetValue().(type) {
	case *common.AnyValue_StringValue:
		return v.StringValue
	case *common.AnyValue_BoolValue:
		return v.BoolValue
	case *common.AnyValue_IntValue:
		return v.IntValue
	case *common.AnyValue_DoubleValue:
		if math.IsNaN(v.DoubleValue) || math.IsInf(v.DoubleValue, 0) {
			return strconv.FormatFloat(v.DoubleValue, 'g', -1, 64)
		}
		return v.DoubleValue
	case *common.AnyValue_BytesValue:
		return base64.StdEncoding.EncodeToString(v.BytesValue)
	case *common.AnyValue_ArrayValue:
		list := []any{}
		for _, item := range v.ArrayValue.GetValues() {
			list = append(list, plain(item))
		}
		return list
	case *common.AnyValue_KvlistValue:
		members := map[string]any{}
		for _, a := range v.KvlistValue.GetValues() {
			members[a.GetKey()] = plain(a.GetValue())
		}
		return members
	}
	return nil
}

func exemplarValue(e *metrics.Exemplar) float64 {
	if n, ok := e.GetValue().(*metrics.Exemplar_AsInt); ok {
		return float64(n.AsInt)
	}
	return e.GetAsDouble()
}

// exemplar keeps the trace and the span, and the other attributes if all of them fit.
func (r *reader) exemplar(e *metrics.Exemplar) prom.Exemplar {
	out := prom.Exemplar{Value: exemplarValue(e), Timestamp: r.timestamp}
	if t := e.GetTimeUnixNano(); t != 0 {
		out.Timestamp = r.convertTime(t)
	}
	runes := 0
	add := func(name, value string) {
		if value != "" && runes <= maxExemplarRunes && out.Labels.Get(name) == "" {
			out.Labels = append(out.Labels, tsink.Label{Name: name, Value: value})
			runes += utf8.RuneCountInString(name) + utf8.RuneCountInString(value)
		}
	}
	add("trace_id", r.id(e.GetTraceId()))
	add("span_id", r.id(e.GetSpanId()))
	ids := len(out.Labels)
	for _, a := range e.GetFilteredAttributes() {
		add(a.GetKey(), text(a.GetValue()))
	}
	if runes > maxExemplarRunes {
		out.Labels = out.Labels[:ids]
	}
	return out
}

// id returns an ID in hexadecimal. OTLP's JSON has it so already, against protobuf's
// rule, and the decoder has taken those digits for base64.
func (r *reader) id(b []byte) string {
	if r.Encoding == JSON && (len(b) == 24 || len(b) == 12) {
		return strings.ToLower(base64.StdEncoding.EncodeToString(b))
	}
	return hex.EncodeToString(b)
}
