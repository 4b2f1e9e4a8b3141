package wire

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/klauspost/compress/s2"

	"github.com/tsink/tsink-go/binio"
	"github.com/tsink/tsink-go/tsink"
)

// causes are the errors that keep their identity between nodes. The index is on the wire.
var causes = []error{
	nil, tsink.ErrInvalid, tsink.ErrType, tsink.ErrFuture, tsink.ErrExpired, tsink.ErrSeriesLimit, tsink.ErrOverflow,
	tsink.ErrQueryLimit, tsink.ErrQuarantined, tsink.ErrCorrupt, tsink.ErrClosed, tsink.ErrOverloaded, tsink.ErrDiskFull,
	tsink.ErrUnhealthy, tsink.ErrUnavailable, context.DeadlineExceeded,
}

type remoteError struct {
	cause error
	text  string
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.cause }

func codeOf(err error) byte {
	for i, cause := range causes {
		if errors.Is(err, cause) {
			return byte(i)
		}
	}
	return 0
}

// AppendError encodes the text and the cause of an error.
func AppendError(dst []byte, err error) []byte {
	text := err.Error()
	return binio.AppendString(append(dst, codeOf(err)), text[:min(len(text), 2048)])
}

// ReadError is the inverse of AppendError.
func ReadError(d *binio.Decoder) error {
	code, e := int(d.Byte()), &remoteError{text: d.Text()}
	if code < len(causes) {
		e.cause = causes[code]
	}
	if e.text == "" && e.cause != nil {
		return e.cause
	}
	return e
}

// Outcome is what became of a part.
type Outcome struct {
	Series  int // that a delete found
	Refused []tsink.Refusal
}

// explained is how many refusals of an outcome keep their text; the rest keep their cause.
const explained = 8

// Encode returns nothing for the usual outcome.
func (o *Outcome) Encode() []byte {
	if o.Series == 0 && len(o.Refused) == 0 {
		return nil
	}
	b := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(o.Series)), uint64(len(o.Refused)))
	last := 0
	for i, r := range o.Refused {
		b, last = binary.AppendUvarint(b, uint64(r.Index-last)), r.Index
		if i < explained {
			b = AppendError(b, r.Err)
		} else {
			b = append(b, codeOf(r.Err), 0)
		}
	}
	return b
}

// ParseOutcome is the inverse of Encode.
func ParseOutcome(data []byte) (o Outcome, err error) {
	if len(data) == 0 {
		return o, nil
	}
	d := binio.NewDecoder(data)
	o.Series = int(d.Uvarint())
	index := 0
	for range d.Count(3) {
		index += int(d.Uvarint())
		o.Refused = append(o.Refused, tsink.Refusal{Index: index, Err: ReadError(&d)})
	}
	return o, d.Finish()
}

// ApplyResult is an owner's confirmation that it has applied an entry.
type ApplyResult struct {
	Number   uint64
	At       Position
	Outcomes []byte // see PackOutcomes
}

// PackOutcomes joins and compresses the encoded outcomes of an entry's parts.
func PackOutcomes(outcomes [][]byte) []byte {
	var b []byte
	for _, o := range outcomes {
		b = binio.AppendBytes(b, o)
	}
	return s2.Encode(nil, b)
}

// Unpack returns the outcomes of the entry's n parts.
func (v *ApplyResult) Unpack(n int) ([]Outcome, error) {
	if size, err := s2.DecodedLen(v.Outcomes); err != nil || size > MaxEntryBytes {
		return nil, binio.Corrupt("apply result", -1, "its length is unreadable or over the limit")
	}
	raw, err := s2.Decode(nil, v.Outcomes)
	d, outcomes := binio.NewDecoder(raw), make([]Outcome, n)
	for i := 0; i < n && err == nil; i++ {
		outcomes[i], err = ParseOutcome(d.Bytes())
	}
	return outcomes, errors.Join(err, d.Finish())
}

// Messages returns the messages that carry v. There are several only if it refuses very many rows.
func (v *ApplyResult) Messages(sender uint64) [][]byte {
	return ResultMessage.cut(sender, v.Number, append(v.At.Append(nil), v.Outcomes...))
}

// ApplyResults joins the messages of one shard's results, which each sender sends in order.
type ApplyResults struct {
	unfinished map[uint64]Fragment // by sender, with the data so far
}

// Receive returns a result if the message completes one.
func (vs *ApplyResults) Receive(message []byte) (v ApplyResult, ok bool) {
	fragments, err := ResultMessage.Fragments(message)
	if err != nil {
		return v, false
	}
	f := fragments[0]
	before := vs.unfinished[f.Sender]
	if delete(vs.unfinished, f.Sender); f.Index > 0 {
		if before.Number != f.Number || before.Index != f.Index-1 || before.Count != f.Count {
			return v, false
		}
		f.Data = append(before.Data, f.Data...)
	}
	if f.Index < f.Count-1 {
		if vs.unfinished == nil {
			vs.unfinished = map[uint64]Fragment{}
		}
		vs.unfinished[f.Sender] = f
		return v, false
	}
	d := binio.NewDecoder(f.Data)
	return ApplyResult{f.Number, ReadPosition(&d), d.Rest()}, d.Err() == nil
}
