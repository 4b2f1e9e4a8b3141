package importer

import (
	"bytes"
	"errors"
	"io"
	"regexp"
)

// Format is a kind of input.
type Format string

const (
	auto        Format = ""
	csvTable    Format = "CSV"
	jsonLines   Format = "JSON Lines"
	jsonRecords Format = "JSON records"
	lineProto   Format = "line protocol"
	promText    Format = "Prometheus text"
	openMetrics Format = "OpenMetrics"
	promJSON    Format = "Prometheus query JSON"
)

// Formats has the formats by the names users give them. "prom" stands for all
// three of Prometheus' formats, which the content tells apart.
var Formats = map[string]Format{
	"auto": auto, "csv": csvTable, "jsonl": jsonLines, "lp": lineProto,
	"prom": promText, "openmetrics": openMetrics, "prom-json": promJSON,
}

var byExtension = map[string]Format{
	".csv": csvTable, ".tsv": csvTable, ".jsonl": jsonLines, ".ndjson": jsonLines, ".lp": lineProto, ".prom": promText,
}

var (
	startsJSON   = regexp.MustCompile(`^(\{\s*("[^"]*"\s*:|\}|$)|\[\s*([{\]]|$))`)
	queryAnswer  = regexp.MustCompile(`"(resultType|errorType)"\s*:|"data"\s*:\s*\{\s*"result|"(values|histograms)"\s*:\s*\[\s*\[|"(value|histogram)"\s*:\s*\[`)
	exchanged    = regexp.MustCompile(`"metric"\s*:\s*(\{|$)|"__name__"|"(values|timestamps)"\s*:\s*\[`)
	remarks      = regexp.MustCompile("^((#|//|```).*\\s*)*")
	plainMember  = regexp.MustCompile(`"\s*:\s*[-"\d]`)
	promMetadata = regexp.MustCompile(`(?m)^# ((HELP|TYPE) [^\s,;]+ |EOF\s*$)`)
	promSample   = regexp.MustCompile(`^([a-zA-Z_:][\w:]*\s*(\{.*\})?|\{".*\})\s+([-+]?([\d.]+([eE][-+]?\d+)?|Inf)|NaN)(\s+-?[\d.eE+]+)?( # .*)?$`)
	influxLine   = regexp.MustCompile(`^(\\.|\S)+ (\\.|[^\s=,;])+=[-+.\d"tTfF]`)
)

// readHead returns enough of the start of r to tell its format. It does not wait
// for more than that, as a pipe may be slow.
func readHead(r io.Reader) ([]byte, error) {
	head := make([]byte, 0, 64<<10)
	for len(head) < cap(head) {
		n, err := r.Read(head[len(head):cap(head)])
		head = head[:len(head)+n]
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		whole := head[:bytes.LastIndexByte(head, '\n')+1]
		if lines := dataLines(whole); len(lines) > 0 && len(lines[0]) > 2 {
			break
		}
	}
	return bytes.TrimSpace(head), nil
}

// dataLines returns the first lines that are neither blank nor comments.
func dataLines(head []byte) (lines [][]byte) {
	for line := range bytes.FieldsFuncSeq(head, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = bytes.TrimSpace(line); len(line) > 0 && !bytes.ContainsAny(line[:1], "#/`") {
			if lines = append(lines, line); len(lines) == 20 {
				break
			}
		}
	}
	return lines
}

// detect finds the format of an input that begins with head.
func detect(given Format, ext string, head []byte) Format {
	isJSON := startsJSON.Match(head)
	switch {
	case given == promText && isJSON:
		return promJSON
	case (given == auto || given == jsonLines) && startsJSON.Match(remarks.ReplaceAll(head, nil)) && plainMember.Match(head) && !exchanged.Match(head) && !queryAnswer.Match(head):
		return jsonRecords
	case given != auto:
		return given
	case isJSON && queryAnswer.Match(head):
		return promJSON
	case isJSON:
		return jsonLines
	case byExtension[ext] != auto:
		return byExtension[ext]
	case len(head) == 0:
		return jsonLines // what exporting nothing gives
	case promMetadata.Match(head):
		return promText
	}
	lines := dataLines(head)
	most := func(pattern *regexp.Regexp) bool {
		n := 0
		for _, line := range lines {
			if pattern.Match(line) {
				n++
			}
		}
		return n > 0 && 2*n >= len(lines)
	}
	switch {
	case most(startsJSON):
		return jsonLines
	case most(promSample):
		return promText
	case most(influxLine):
		return lineProto
	}
	return csvTable
}
