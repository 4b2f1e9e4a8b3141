package registry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
)

// MetricLabel is the name under which matchers and listings see the metric.
const MetricLabel = "__name__"

const (
	maxMetricBytes = 64 << 10
	maxNameBytes   = 256
	maxValueBytes  = 16 << 10
	maxLabels      = 256
)

var (
	// ErrInvalid marks an identity, matcher or selector that is refused.
	ErrInvalid = errors.New("invalid input")
	// ErrSeriesLimit marks a new series that would exceed Options.Limit.
	ErrSeriesLimit = errors.New("series limit reached")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// Label is a name and its value. An empty value equals an absent label.
type Label struct{ Name, Value string }

// Labels is a list of labels.
type Labels []Label

// Get returns the value of the named label, or "" if there is none.
func (ls Labels) Get(name string) string {
	for _, l := range ls {
		if l.Name == name {
			return l.Value
		}
	}
	return ""
}

// Identity names a series. In its canonical form, which this package returns
// and expects, Labels is sorted by name and holds neither an empty value nor
// MetricLabel.
type Identity struct {
	Metric string
	Labels Labels
}

// Entry is a series with its ID and the owner's value type.
type Entry struct {
	ID   uint64
	Type uint8
	Identity
}

// NewIdentity returns the canonical identity for a copy of labels. It refuses,
// with ErrInvalid, an empty metric or label name, invalid UTF-8, a repeated
// name, MetricLabel among the labels, more than 256 labels, a metric over
// 64 KiB, a label name over 256 bytes and a value over 16 KiB.
func NewIdentity(metric string, labels []Label) (Identity, error) {
	return canonical(metric, labels, nil)
}

// canonical is NewIdentity with the labels built in buf.
func canonical(metric string, labels []Label, buf Labels) (Identity, error) {
	switch {
	case metric == "":
		return Identity{}, invalid("the metric name is empty")
	case len(metric) > maxMetricBytes:
		return Identity{}, invalid("metric name %.40q… has %d bytes, the limit is %d", metric, len(metric), maxMetricBytes)
	case !validText(metric):
		return Identity{}, invalid("metric name %.80q is not UTF-8", metric)
	case len(labels) > maxLabels:
		return Identity{}, invalid("metric %.80q has %d labels, the limit is %d", metric, len(labels), maxLabels)
	}
	sorted, empty := true, false
	for i, l := range labels {
		if why := l.flaw(); why != "" {
			return Identity{}, invalid("label %.80q of metric %.80q %s", l.Name, metric, why)
		}
		sorted = sorted && (i == 0 || labels[i-1].Name < l.Name)
		empty = empty || l.Value == ""
	}
	buf = append(buf[:0], labels...)
	if !sorted {
		slices.SortFunc(buf, func(a, b Label) int { return strings.Compare(a.Name, b.Name) })
		for i := 1; i < len(buf); i++ {
			if buf[i-1].Name == buf[i].Name {
				return Identity{}, invalid("label %.80q of metric %.80q is repeated", buf[i].Name, metric)
			}
		}
	}
	if empty {
		buf = slices.DeleteFunc(buf, func(l Label) bool { return l.Value == "" })
	}
	if len(buf) == 0 {
		buf = nil
	}
	return Identity{metric, buf}, nil
}

// flaw says what is wrong with the label, or "".
func (l Label) flaw() string {
	switch {
	case l.Name == "":
		return "has an empty name"
	case l.Name == MetricLabel:
		return "is reserved for the metric name"
	case len(l.Name) > maxNameBytes:
		return fmt.Sprintf("has a name of %d bytes, the limit is %d", len(l.Name), maxNameBytes)
	case len(l.Value) > maxValueBytes:
		return fmt.Sprintf("has a value of %d bytes, the limit is %d", len(l.Value), maxValueBytes)
	case !validText(l.Name):
		return "has a name that is not UTF-8"
	case !validText(l.Value):
		return "has a value that is not UTF-8"
	}
	return ""
}

// validText is utf8.ValidString with a quicker way through short ASCII.
func validText(s string) bool {
	var all uint64
	switch n := len(s); {
	case n > 16 || n == 0:
		return utf8.ValidString(s)
	case n >= 8:
		all = load64(s) | load64(s[n-8:])
	case n >= 4:
		all = load32(s) | load32(s[n-4:])
	default:
		all = uint64(s[0] | s[n/2] | s[n-1])
	}
	return all&0x8080808080808080 == 0 || utf8.ValidString(s)
}

// String returns the identity as a selector that ParseSelector reads back,
// such as m{a="b"}.
func (id Identity) String() string {
	bare := isBare(id.Metric, metricByte)
	if bare && len(id.Labels) == 0 {
		return id.Metric
	}
	var b []byte
	if bare {
		b = append(append(b, id.Metric...), '{')
	} else if b = append(b, '{'); id.Metric != "" { // a group of series has none
		b = strconv.AppendQuote(b, id.Metric)
	}
	for i, l := range id.Labels {
		if i > 0 || !bare && id.Metric != "" {
			b = append(b, ',')
		}
		if isBare(l.Name, nameByte) {
			b = append(b, l.Name...)
		} else {
			b = strconv.AppendQuote(b, l.Name)
		}
		b = strconv.AppendQuote(append(b, '='), l.Value)
	}
	return string(append(b, '}'))
}

// Compare orders identities by metric, then label by label.
func (id Identity) Compare(o Identity) int {
	if c := strings.Compare(id.Metric, o.Metric); c != 0 {
		return c
	}
	return slices.CompareFunc(id.Labels, o.Labels, func(a, b Label) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Value, b.Value))
	})
}

// Hash is the same on every machine and in every release: XXH64 of the metric
// followed by 0xFF, name, 0xFF, value for each label.
func (id Identity) Hash() uint64 {
	b := append(make([]byte, 0, 512), id.Metric...)
	for _, l := range id.Labels {
		b = append(append(b, 0xff), l.Name...)
		b = append(append(b, 0xff), l.Value...)
	}
	return xxhash.Sum64(b)
}
