package main

import (
	"context"
	"iter"

	"github.com/spf13/cobra"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cmd/tsink/internal/remote"
)

// backend is what a store and a server both do, in the same words.
type backend interface {
	tsink.Store
	Aggregate(context.Context, tsink.Query, tsink.Aggregation) iter.Seq2[*tsink.Series, error]
	Verify(context.Context) (tsink.VerifyReport, error)
	DropRollup(ctx context.Context, name string) error
}

// storeFlags adds the flags of a command that works on a folder or on a running server.
func storeFlags(cmd *cobra.Command) *store {
	s := folderFlags(cmd)
	grouped(cmd, remoteGroup, func() {
		parsedFlag(cmd, "url", "address", "work on this running server, such as http://127.0.0.1:9201, in place of -d", remote.ParseURL, into(&s.url))
		s.credentials = credentialFlags(cmd)
	})
	cmd.MarkFlagsMutuallyExclusive("data-path", "url")
	return s
}

// offlineFlags is storeFlags for a command that no server can do to its own store.
func offlineFlags(cmd *cobra.Command) *store {
	s := storeFlags(cmd)
	for _, name := range [...]string{"url", "token-file", "tenant", "ca-file", "cert-file", "key-file"} {
		cmd.Flags().Lookup(name).Hidden = true
	}
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if s.url != nil {
			return misuse("%s needs a store that is not open: stop the server, and give -d", cmd.Name())
		}
		return nil
	}
	return s
}

// call runs fn on the server that --url names.
func (s *store) call(fn func(*remote.Client) error) error {
	if len(s.options) > s.presets {
		return misuse("the options of a store are its server's: give them to 'tsink serve', not beside --url")
	}
	transport, err := s.credentials.client(s.cmd.Context())
	if err != nil {
		return err
	}
	defer transport.CloseIdleConnections()
	client, err := remote.Dial(s.cmd.Context(), s.url, transport)
	if err != nil {
		return err
	}
	return fn(client)
}

// either runs onServer if there is a --url, and otherwise has open run onFolder.
func (s *store) either(open func(func(*tsink.DB) error) error, onFolder func(*tsink.DB) error, onServer func(*remote.Client) error) error {
	if s.url != nil {
		return s.call(onServer)
	}
	return open(onFolder)
}

// reach is either for work that is the same on both.
func (s *store) reach(open func(func(*tsink.DB) error) error, fn func(backend) error) error {
	return s.either(open, func(db *tsink.DB) error { return fn(db) }, func(c *remote.Client) error { return fn(c) })
}

// name returns the folder or the server, for messages.
func (s *store) name() string {
	if s.url != nil {
		return s.url.Redacted()
	}
	return s.dir
}
