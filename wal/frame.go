package wal

import (
	"encoding/binary"
	"math"

	"github.com/tsink/tsink-go/binio"
)

// The bytes are drawn in docs/format/log.md.
const (
	frameMagic      = "TSFR"
	frameHeaderSize = 24
	frameSumOffset  = 20
	maxFramePayload = 64 << 20

	// maxSeq leaves room to count on without wrapping, whatever a file claims.
	maxSeq = math.MaxInt64

	flagMore      = 1 << 0 // the record goes on in the next frame
	flagContinued = 1 << 1 // the record began in an earlier frame
)

var le = binary.LittleEndian

// frame is a decoded frame header.
type frame struct {
	typ, flags uint8
	size       uint32
	seq        uint64
	synced     uint64 // the log was durable up to here when the frame was written
}

// put writes the header, all but its checksum.
func (f frame) put(dst []byte) {
	lag := f.seq - f.synced
	if lag > math.MaxUint16 {
		lag = 0 // claim nothing rather than too much
	}
	copy(dst, frameMagic)
	dst[4], dst[5] = f.typ, f.flags
	le.PutUint16(dst[6:], uint16(lag))
	le.PutUint32(dst[8:], f.size)
	le.PutUint64(dst[12:], f.seq)
}

// parseFrame decodes a header and reports whether it is plausible.
func parseFrame(src []byte) (frame, bool) {
	f := frame{typ: src[4], flags: src[5], size: le.Uint32(src[8:]), seq: le.Uint64(src[12:])}
	lag := uint64(le.Uint16(src[6:]))
	if lag != 0 {
		f.synced = f.seq - lag
	}
	return f, string(src[:4]) == frameMagic && f.flags <= flagMore|flagContinued &&
		f.size <= maxFramePayload && f.seq != 0 && f.seq <= maxSeq && lag <= f.seq
}

// salt ties a checksum to one offset of one file of one log, so that a frame
// found anywhere else, such as inside a payload, is not valid. Nothing in it
// comes from the file's content: frames stay readable when the header is lost.
type salt struct {
	owner, file uint64
	scratch     [frameSumOffset + 24]byte // a local would escape to the heap
}

// sum finishes a frame's checksum. The payload comes first so that writers can
// sum it before they know their sequence or offset.
func (s *salt) sum(payloadSum uint32, header []byte, offset int64) uint32 {
	b := append(s.scratch[:0], header[:frameSumOffset]...)
	b = le.AppendUint64(b, s.owner)
	b = le.AppendUint64(b, s.file)
	b = le.AppendUint64(b, uint64(offset))
	return binio.UpdateChecksum(payloadSum, b)
}
