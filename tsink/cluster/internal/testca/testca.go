// Package testca makes certificates for the tests of peer credentials.
package testca

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"time"
)

// Install writes a certificate that the first of some numbered authorities has signed, its
// key, and all the authorities, and returns the three files.
func Install(dir string, authorities ...byte) (cert, key, ca string, err error) {
	cert, key, ca = filepath.Join(dir, "cert"), filepath.Join(dir, "key"), filepath.Join(dir, "ca")
	issue := func(template *x509.Certificate, holder ed25519.PrivateKey, by byte) []byte {
		parent, signer := authority(by)
		der, failure := x509.CreateCertificate(rand.Reader, template, parent, holder.Public(), signer)
		err = errors.Join(err, failure)
		return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	}
	var bundle []byte
	for _, number := range authorities {
		template, holder := authority(number)
		bundle = append(bundle, issue(template, holder, number)...)
	}
	private := ed25519.NewKeyFromSeed([]byte(rand.Text() + rand.Text())[:ed25519.SeedSize])
	leaf := issue(&x509.Certificate{SerialNumber: big.NewInt(2), DNSNames: []string{"node"}, NotAfter: time.Now().Add(time.Hour)}, private, authorities[0])
	der, failure := x509.MarshalPKCS8PrivateKey(private)
	return cert, key, ca, errors.Join(err, failure, os.WriteFile(cert, leaf, 0o600), os.WriteFile(ca, bundle, 0o600),
		os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
}

func authority(number byte) (*x509.Certificate, ed25519.PrivateKey) {
	return &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: fmt.Sprint("authority ", number)}, NotAfter: time.Now().Add(time.Hour),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true,
	}, ed25519.NewKeyFromSeed(bytes.Repeat([]byte{number}, ed25519.SeedSize))
}
