package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink/server/internal/accounts"
	"github.com/tsink/tsink-go/tsink/server/internal/secret"
)

// Reload reads all tokens, keys and certificates again. Those that it replaces stay valid
// for the configured overlap. After an error nothing has changed.
func (s *Server) Reload(ctx context.Context) error { return s.reload(ctx, s.config.Auth.Overlap) }

func (s *Server) reload(ctx context.Context, overlap time.Duration) error {
	s.reloading.Lock() // or an earlier reading could be committed last
	defer s.reloading.Unlock()
	if err := secret.Reload(ctx, s.config.clock, overlap, s.credentials.secrets...); err != nil {
		s.metrics.reloaded.Set(0)
		return fmt.Errorf("the old secrets stay in force: %w", err)
	}
	if s.metrics.reloaded.Set(1); s.credentials.oidc != nil {
		s.credentials.oidc.Forget()
	}
	return nil
}

var errNoDelivery = errors.New("a new token would reach no one; start the server with --auth-delivery-dir or --auth-delivery-command")

func (s *Server) canDeliver() bool {
	return s.config.Auth.DeliveryDir != "" || len(s.config.Auth.DeliveryCommand) > 0
}

func (s *Server) rotateDue(ctx context.Context) error {
	auth, registry := s.config.Auth, s.credentials.accounts
	if !s.canDeliver() {
		if slices.ContainsFunc(registry.List(), func(a accounts.Account) bool { return a.RotateEvery > 0 && !a.Disabled }) {
			return errNoDelivery
		}
		return nil
	}
	rotated, err := registry.RotateDue(ctx, auth.Overlap, func(name, token string) (err error) {
		if auth.DeliveryDir != "" {
			err = writePrivate(filepath.Join(auth.DeliveryDir, name+".token"), token+"\n")
		}
		if err == nil && len(auth.DeliveryCommand) > 0 {
			_, err = secret.Run(ctx, append(slices.Clip(auth.DeliveryCommand), name), []byte(token+"\n"))
		}
		return err
	})
	for _, name := range rotated {
		s.log.Info("rotated a token on its schedule", "account", name)
	}
	return err
}

// writePrivate replaces a file by one that only its owner can read, unless the old one had
// another mode. That is why it is not vfs.Replace.
func writePrivate(name, text string) error {
	f, err := os.CreateTemp(filepath.Dir(name), ".token")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if old, missing := os.Stat(name); missing == nil {
		err = f.Chmod(old.Mode().Perm())
	}
	_, unwritten := f.WriteString(text)
	if err := cmp.Or(err, unwritten, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), name); err != nil {
		return err
	}
	return vfs.OS().SyncDir(filepath.Dir(name))
}
