package server

import (
	"net/http"

	"github.com/tsink/tsink-go/tsink/ingest/otlp"
)

func (s *Server) otlpWrite(c *call) error {
	encoding, err := otlp.EncodingOf(c.r.Header.Get("Content-Type"))
	if err != nil {
		return refuse(http.StatusUnsupportedMediaType, "%w", err)
	}
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	in := s.newIntake(c.context(), c.scope, "otlp")
	defer in.release()
	// OTLP counts data points, and a histogram's is many rows.
	rejected := map[int]bool{}
	in.place, in.onRefused = "data point", func(point int) { rejected[point] = true }
	err = otlp.Read(b.data, otlp.Options{
		Encoding: encoding, Precision: in.scale().Precision, KeepNames: s.config.KeepNames,
		OnMetadata: in.describe, OnExemplar: in.exemplify, OnDelta: in.accumulate,
	}, in)
	if storeErr := in.flush(); storeErr != nil {
		return storeErr
	} else if err != nil {
		return badRequest("%w", err)
	}
	message := ""
	if len(rejected) > 0 {
		message = in.Error()
	}
	return c.send(http.StatusOK, encoding.ContentType(), encoding.Response(len(rejected), message))
}
