package wire

import (
	"encoding/binary"
	"encoding/json"

	"github.com/tsink/tsink-go/binio"
)

// Version is the newest version of the cluster's formats that this release knows. A node
// writes a newer one only once every member has declared that it knows it.
const Version = 1

// Magic says what a sealed message or file is.
type Magic string

// The magics.
const (
	LogMessage    Magic = "TSKE"
	RelayMessage  Magic = "TSKR"
	ResultMessage Magic = "TSKV"
	Beat          Magic = "TSKB"
	Poll          Magic = "TSKQ"
	Call          Magic = "TSKA"
	Layout        Magic = "TSKL"
	NodeFile      Magic = "TSKN"
	OutboxFile    Magic = "TSKO"
	SnapshotFile  Magic = "TSKM"
)

// Seal gives body the magic, the version and a checksum.
func (m Magic) Seal(body []byte) []byte { return binio.Seal(string(m), Version, body) }

// Unseal is the inverse of Seal. Errors name the data as from.
func (m Magic) Unseal(from string, data []byte) ([]byte, error) {
	return binio.Unseal(from, data, string(m), Version)
}

// Marshal seals plain data as JSON.
func (m Magic) Marshal(v any) []byte {
	body, _ := json.Marshal(v) // plain data cannot fail
	return m.Seal(body)
}

// Unmarshal is the inverse of Marshal. It passes over keys that it does not know.
func (m Magic) Unmarshal(from string, data []byte, v any) error {
	body, err := m.Unseal(from, data)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(body, v); err != nil {
		return binio.Corrupt(from, -1, "%v", err)
	}
	return nil
}

const (
	// FragmentBytes keeps a message under the 1 MiB that NATS allows by default.
	FragmentBytes = 512 << 10
	maxFragments  = 2 * MaxEntryBytes / FragmentBytes
)

// Fragment is all of an entry or a result, or a piece of it.
type Fragment struct {
	// Sender is one run of a node. It numbers its entries, and has one under way at a time.
	// A result has the number of its entry.
	Sender, Number uint64
	Index, Count   int
	Data           []byte
}

// cut returns a message for each fragment of data, which is not empty.
func (m Magic) cut(sender, number uint64, data []byte) (messages [][]byte) {
	count := (len(data) + FragmentBytes - 1) / FragmentBytes
	for i := range count {
		messages = append(messages, m.Message(Fragment{sender, number, i, count, data[i*FragmentBytes : min(len(data), (i+1)*FragmentBytes)]}))
	}
	return messages
}

// Message returns the message that carries some fragments.
func (m Magic) Message(fragments ...Fragment) []byte {
	size := 0
	for _, f := range fragments {
		size += 32 + len(f.Data)
	}
	b := make([]byte, 0, size)
	for _, f := range fragments {
		b = binary.LittleEndian.AppendUint64(b, f.Sender)
		for _, n := range [...]uint64{f.Number, uint64(f.Index), uint64(f.Count)} {
			b = binary.AppendUvarint(b, n)
		}
		b = binio.AppendBytes(b, f.Data)
	}
	return m.Seal(b)
}

// Fragments is the inverse of Message. Where there are several, each is whole.
func (m Magic) Fragments(message []byte) (fragments []Fragment, err error) {
	body, err := m.Unseal("message", message)
	if err != nil {
		return nil, err
	}
	d := binio.NewDecoder(body)
	for more := true; more && d.Err() == nil; more = d.Len() > 0 {
		sender, number, index, count, data := d.Uint64(), d.Uvarint(), d.Uvarint(), d.Uvarint(), d.Bytes()
		if index >= count || count > maxFragments || count > 1 && len(fragments)+d.Len() > 0 {
			d.Fail("fragment %d of %d", index, count)
		}
		fragments = append(fragments, Fragment{sender, number, int(index), int(count), data})
	}
	return fragments, d.Err()
}

// HandOver wraps for a relay the one log message of an entry of writes, which has some rows.
func HandOver(message []byte, rows int) []byte {
	return RelayMessage.Seal(append(binary.AppendUvarint(make([]byte, 0, 8+len(message)), uint64(rows)), message...))
}

// ParseHandOver is the inverse of HandOver.
func ParseHandOver(data []byte) (f Fragment, rows int, err error) {
	body, err := RelayMessage.Unseal("message", data)
	if err != nil {
		return f, 0, err
	}
	d := binio.NewDecoder(body)
	rows = int(min(d.Uvarint(), MaxEntryBytes))
	fragments, err := LogMessage.Fragments(d.Rest())
	if err != nil {
		return f, 0, err
	} else if len(fragments) > 1 || fragments[0].Count > 1 {
		return f, 0, binio.Corrupt("message", -1, "a relay takes one whole entry")
	}
	return fragments[0], rows, nil
}
