package remotewrite

import (
	"errors"
	"unsafe"

	"github.com/VictoriaMetrics/easyproto"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/prom"
)

func (r *reader) requestV1(src []byte) error {
	if err := messages(src, 1, 1, func(_ uint32, data []byte) error { return r.seriesV1(data) }); err != nil {
		return err
	}
	if r.series == 0 {
		if _, ok, _ := easyproto.GetMessageData(src, 5); ok {
			return errors.New("it is a 2.0 request, but its Content-Type does not say so")
		}
	}
	return messages(src, 3, 3, func(_ uint32, data []byte) error { return r.metadataV1(data) })
}

func (r *reader) seriesV1(src []byte) error {
	r.beginSeries()
	// Fields may come in any order, though every sender puts the labels first.
	var (
		f      field
		points []byte // from the first field that is no label
	)
	for len(src) > 0 {
		rest, err := f.NextField(src)
		if err != nil {
			return err
		}
		if f.FieldNum == 1 {
			data, ok := f.MessageData()
			l, err := labelV1(data)
			if !ok || err != nil {
				return errWireType
			}
			r.label(l)
		} else if points == nil {
			points = src
		}
		src = rest
	}
	return messages(points, 2, 4, func(number uint32, data []byte) error {
		switch number {
		case 2:
			return r.sample(data)
		case 3:
			return r.exemplar(data)
		}
		return r.histogram(data)
	})
}

// labelV1 is most of the work of a request. Nearly every label is a short name and a
// short value in that order, and needs no general decoder.
func labelV1(src []byte) (l tsink.Label, err error) {
	const nameTag, valueTag = 1<<3 | 2, 2<<3 | 2
	if len(src) >= 4 && src[0] == nameTag && src[1] < 0x80 {
		if end := 2 + int(src[1]); end+2 <= len(src) && src[end] == valueTag && src[end+1] < 0x80 && end+2+int(src[end+1]) == len(src) {
			both := alias(src)
			return tsink.Label{Name: both[2:end], Value: both[end+2:]}, nil
		}
	}
	err = messages(src, 1, 2, func(number uint32, data []byte) error {
		if number == 1 {
			l.Name = alias(data)
		} else {
			l.Value = alias(data)
		}
		return nil
	})
	return l, err
}

func alias(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func (r *reader) metadataV1(src []byte) error {
	var m prom.Metadata
	var kind int32
	err := fields(src, func(f field) bool {
		ok := true
		switch f.FieldNum {
		case 1:
			kind, ok = f.Enum()
		case 2:
			m.Family, ok = f.String()
		case 4:
			m.Help, ok = f.String()
		case 5:
			m.Unit, ok = f.String()
		}
		return ok
	})
	if m.Type = typeName(kind); err == nil && r.OnMetadata != nil {
		r.OnMetadata(m)
	}
	return err
}
