package statsd

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tsink/tsink-go/registry"
	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/internal/promname"
)

type kind string

const (
	counter kind = "counter"
	gauge   kind = "gauge"
	timer   kind = "timer"
	set     kind = "set"
)

var kinds = map[string]kind{"c": counter, "g": gauge, "ms": timer, "h": timer, "d": timer, "s": set}

// event is one line.
type event struct {
	id     tsink.Identity
	kind   kind
	weight float64 // how many events it stands for
	member string  // of a set
	values []number
}

type number struct {
	value  float64
	signed bool // which makes it a change of a gauge
}

// parse reads NAME[,TAG=VALUE...]:VALUE[:VALUE...]|TYPE[|@RATE][|#TAG:VALUE,...].
func (o *Options) parse(line string) (e event, err error) {
	if !utf8.ValidString(line) {
		return e, errors.New("not UTF-8")
	}
	parts := strings.Split(line, "|")
	name, values, ok := strings.Cut(parts[0], ":")
	if !ok || len(parts) < 2 || values == "" {
		return e, errors.New("not NAME:VALUE|TYPE")
	}
	if e.kind, ok = kinds[parts[1]]; !ok {
		return e, errors.New("the type is none of c, g, ms, h, d and s")
	}
	name, tags, _ := strings.Cut(name, ",")
	labels := o.appendTags(nil, tags, "=")
	e.weight = 1
	for _, part := range parts[2:] {
		switch {
		case part == "":
			return e, errors.New("a bar with nothing after it")
		case part[0] == '@':
			rate, err := strconv.ParseFloat(part[1:], 64)
			if e.weight = 1 / rate; err != nil || !(rate > 0 && rate <= 1) || math.IsInf(e.weight, 0) {
				return e, errors.New("the rate is not over 0 and up to 1")
			}
		case part[0] == '#':
			labels = o.appendTags(labels, part[1:], ":")
		case part[0] == 'T' || strings.HasPrefix(part, "c:") || strings.HasPrefix(part, "e:") || strings.HasPrefix(part, "card:"):
			// DogStatsD's time and origin, which an aggregate has no place for.
		default:
			return e, fmt.Errorf("unknown field %.40q", part)
		}
	}
	if e.id, err = registry.NewIdentity(o.name(name), labels); err != nil {
		return e, err
	}
	if e.kind == timer && e.id.Labels.Get(quantileLabel) != "" {
		return e, errors.New("a timer cannot have a tag called quantile")
	}
	return e, e.parseValues(values)
}

func (e *event) parseValues(values string) error {
	if e.kind == set {
		e.member = values
		return nil
	}
	for text := range strings.SplitSeq(values, ":") {
		v, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(v) || math.IsInf(v*e.weight, 0) {
			return fmt.Errorf("value %.40q is not a finite number", text)
		}
		if e.kind == counter && v < 0 {
			return errors.New("a counter cannot go down")
		}
		e.values = append(e.values, number{v, text[0] == '+' || text[0] == '-'})
	}
	return nil
}

// appendTags gives a tag without a value the value "true", as an empty label is no
// label. Of two tags with one name, the last wins.
func (o *Options) appendTags(labels tsink.Labels, tags, separator string) tsink.Labels {
	const tooMany = 1024 // for a store, which ends the quadratic search
	for tag := range strings.SplitSeq(tags, ",") {
		if tag == "" || len(labels) > tooMany {
			continue
		}
		name, value, ok := strings.Cut(tag, separator)
		if name = o.name(name); !ok {
			value = "true"
		}
		labels = slices.DeleteFunc(labels, func(l tsink.Label) bool { return l.Name == name })
		labels = append(labels, tsink.Label{Name: name, Value: value})
	}
	return labels
}

func (o *Options) name(s string) string {
	if o.KeepNames {
		return s
	}
	return promname.Clean(s)
}
