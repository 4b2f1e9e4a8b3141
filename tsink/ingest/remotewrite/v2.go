package remotewrite

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

const (
	maxSymbols = 1 << 22
	// maxRefBytes holds a name and a value of five bytes each for every label.
	maxRefBytes = 10 * maxLabels
)

func (r *reader) requestV2(src []byte) error {
	n := 0
	err := messages(src, 1, 4, func(number uint32, _ []byte) error {
		if n++; number < 4 {
			return errors.New("it is a 1.0 request, but its Content-Type says 2.0")
		} else if n > maxSymbols {
			return fmt.Errorf("over %d symbols", maxSymbols)
		}
		return nil
	})
	if err != nil {
		return err
	}
	r.symbols = make([]string, 0, n)
	_ = messages(src, 4, 4, func(_ uint32, data []byte) error { // read without fault just now
		r.symbols = append(r.symbols, alias(data))
		return nil
	})
	return messages(src, 5, 5, func(_ uint32, data []byte) error { return r.seriesV2(data) })
}

func (r *reader) seriesV2(src []byte) error {
	r.beginSeries()
	r.refs = r.refs[:0]
	if err := fields(src, func(f field) bool { return f.FieldNum != 1 || r.addRefs(&f) }); err != nil {
		return err
	}
	if err := r.resolve(r.label); err != nil {
		r.fault = err
	}
	return messages(src, 2, 5, func(number uint32, data []byte) error {
		switch number {
		case 2:
			return r.sample(data)
		case 3:
			return r.histogram(data)
		case 4:
			return r.exemplar(data)
		}
		return r.metadataV2(data)
	})
}

func (r *reader) addRefs(f *field) (ok bool) {
	if packed, _ := f.Bytes(); len(packed) > maxRefBytes || len(r.refs) > maxRefBytes {
		r.fault = errLabels
		return true
	}
	r.refs, ok = f.UnpackUint32s(r.refs)
	return ok
}

// resolve passes on the labels that refs stand for.
func (r *reader) resolve(use func(tsink.Label)) error {
	if len(r.refs)%2 != 0 {
		return fmt.Errorf("%w: an odd number of label references", tsink.ErrInvalid)
	}
	for i := 0; i < len(r.refs); i += 2 {
		name, value := r.refs[i], r.refs[i+1]
		if err := r.checkRef(max(name, value)); err != nil {
			return err
		}
		use(tsink.Label{Name: r.symbols[name], Value: r.symbols[value]})
	}
	return nil
}

func (r *reader) checkRef(ref uint32) error {
	if uint64(ref) >= uint64(len(r.symbols)) {
		return fmt.Errorf("%w: reference %d is past the %d symbols", tsink.ErrInvalid, ref, len(r.symbols))
	}
	return nil
}

func (r *reader) metadataV2(src []byte) error {
	var kind int32
	var help, unit uint32
	err := fields(src, func(f field) bool {
		ok := true
		switch f.FieldNum {
		case 1:
			kind, ok = f.Enum()
		case 3:
			help, ok = f.Uint32()
		case 4:
			unit, ok = f.Uint32()
		}
		return ok
	})
	if err != nil || r.OnMetadata == nil || r.fault != nil || kind == 0 && help == 0 && unit == 0 {
		return err
	}
	if err := r.checkRef(max(help, unit)); err != nil {
		r.sink.Refuse(r.series, fmt.Errorf("metadata: %w", err))
		return nil
	}
	m := prom.Metadata{Type: typeName(kind), Help: r.symbols[help], Unit: r.symbols[unit]}
	if m.Family = family(r.metric, m.Type); m != r.described {
		r.described = m
		r.OnMetadata(m)
	}
	return nil
}

// family returns the name under which metadata is listed: 2.0 sends it with each series.
func family(metric, kind string) string {
	if kind == "histogram" || kind == "gaugehistogram" || kind == "summary" {
		for _, suffix := range [...]string{"_bucket", "_sum", "_count", "_gsum", "_gcount"} {
			if name, ok := strings.CutSuffix(metric, suffix); ok {
				return name
			}
		}
	}
	return metric
}
