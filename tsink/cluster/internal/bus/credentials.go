package bus

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tsink/tsink-go/binio/vfs"
	"github.com/tsink/tsink-go/tsink"
)

const minTokenBytes = 32

// Credentials name files, which are read anew for every connection so that they can be
// replaced at any time.
type Credentials struct {
	Token         string // one a line; the first is presented, and all are accepted
	Cert, Key, CA string
}

// identity is what a node presents, and whom it trusts.
type identity struct {
	token string
	cert  tls.Certificate
	roots *x509.CertPool
}

func (c Credentials) load() (id identity, err error) {
	id.roots = x509.NewCertPool()
	switch {
	case c.Token != "" && c.Cert+c.Key+c.CA == "":
		err = id.fromTokens(c.Token)
	case c.Token == "" && c.Cert != "" && c.Key != "" && c.CA != "":
		err = id.fromCertificates(c)
	default:
		err = errors.New("give either a token file, or a certificate with its key and a CA")
	}
	if err != nil {
		return id, fmt.Errorf("%w: cluster credentials: %w", tsink.ErrInvalid, err)
	}
	return id, nil
}

func (id *identity) fromCertificates(c Credentials) (err error) {
	if id.cert, err = tls.LoadX509KeyPair(c.Cert, c.Key); err != nil {
		return err
	}
	pem, err := vfs.ReadFile(vfs.OS(), c.CA)
	if err == nil && !id.roots.AppendCertsFromPEM(pem) {
		return fmt.Errorf("%s holds no certificate", c.CA)
	}
	return err
}

// fromTokens makes each token the seed of a key pair. Nodes that share a token thereby
// have mutual TLS, and the token itself never travels between them.
func (id *identity) fromTokens(file string) error {
	text, err := vfs.ReadFile(vfs.OS(), file)
	if err != nil {
		return err
	}
	tokens := strings.Fields(string(text))
	if len(tokens) == 0 {
		return fmt.Errorf("%s holds no token", file)
	}
	for i, token := range tokens {
		if len(token) < minTokenBytes {
			return fmt.Errorf("token %d of %s is shorter than %d characters", i+1, file, minTokenBytes)
		}
		cert, err := certificateOf(token)
		if err != nil {
			return err
		}
		if id.roots.AddCert(cert.Leaf); i == 0 {
			id.token, id.cert = token, cert
		}
	}
	return nil
}

func certificateOf(token string) (tls.Certificate, error) {
	seed, err := hkdf.Key(sha256.New, []byte(token), nil, "tsink cluster peer", ed25519.SeedSize)
	if err != nil {
		return tls.Certificate{}, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "tsink cluster peer"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC),
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true,
	}
	der, err := x509.CreateCertificate(nil, template, template, key.Public(), key) // Ed25519 needs no randomness
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// watch checks the files, and returns a function that gives their last good content.
func (c Credentials) watch(log *slog.Logger) (func() *identity, error) {
	var mu sync.Mutex
	good, err := c.load()
	return func() *identity {
		id, err := c.load()
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			log.Warn("keeping the former cluster credentials", "err", err)
			id = good
		}
		good = id
		return &id
	}, err
}

// peerTLS returns the configuration of both ends of a route, or nil without credentials.
// Whoever the CA has signed is a peer, under any host name.
func (c Credentials) peerTLS(log *slog.Logger) (*tls.Config, error) {
	if c == (Credentials{}) {
		return nil, nil
	}
	current, err := c.watch(log)
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		InsecureSkipVerify:   true, // VerifyConnection does it, against roots that can change
		VerifyConnection:     func(s tls.ConnectionState) error { return current().verify(s.PeerCertificates) },
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &current().cert, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &current().cert, nil },
	}, err
}

func (id *identity) verify(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("the peer has no certificate")
	}
	opts := x509.VerifyOptions{Roots: id.roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, c := range chain[1:] {
		opts.Intermediates.AddCert(c)
	}
	if _, err := chain[0].Verify(opts); err != nil {
		return fmt.Errorf("the peer has another cluster token or CA: %w", err)
	}
	return nil
}

// clientOptions present the credentials to a NATS that is another's.
func (c Credentials) clientOptions(log *slog.Logger) ([]nats.Option, error) {
	if c == (Credentials{}) {
		return nil, nil
	}
	current, err := c.watch(log)
	if c.Token != "" {
		return []nats.Option{nats.TokenHandler(func() string { return current().token })}, err
	}
	return []nats.Option{nats.ClientTLSConfig(
		func() (tls.Certificate, error) { return current().cert, nil },
		func() (*x509.CertPool, error) { return current().roots, nil },
	)}, err
}
