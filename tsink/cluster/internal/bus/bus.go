// Package bus connects a node to NATS, which it starts in the process unless it is told
// of another, and carries calls with streamed answers between nodes.
package bus

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tsink/tsink-go/tsink"
)

// Options say which NATS to use. The fields are those of cluster.Config.
type Options struct {
	Cluster, Node, Dir string
	Listen, Advertise  string
	Peers              []string
	QueryOnly          bool
	URL, SystemURL     string
	Synced             bool
	Credentials        Credentials
	Logger             *slog.Logger
}

// Bus is a connection to NATS.
type Bus struct {
	Conn *nats.Conn
	JS   jetstream.JetStream

	server *server.Server // nil if it is another's
	system *nats.Conn     // to the embedded server's system account
}

// Open starts or reaches NATS. It does not wait for peers.
func Open(ctx context.Context, o Options) (b *Bus, err error) {
	b = new(Bus)
	if o.URL != "" {
		err = b.reach(ctx, o)
	} else {
		err = b.embed(o)
	}
	if err == nil {
		b.JS, err = jetstream.New(b.Conn)
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// Close disconnects, and stops an embedded server.
func (b *Bus) Close() {
	b.Conn.Close()
	b.system.Close()
	if b.server != nil {
		b.server.Shutdown()
		b.server.WaitForShutdown()
	}
}

// Embedded reports whether the nodes are also the NATS servers.
func (b *Bus) Embedded() bool { return b.server != nil }

// Clustered reports whether NATS can keep a stream on several servers.
func (b *Bus) Clustered() bool { return b.Conn.ConnectedClusterName() != "" }

func loopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}

func clientOptions(o Options) []nats.Option {
	return []nats.Option{
		nats.Name("tsink " + o.Node), nats.MaxReconnects(-1), nats.ReconnectWait(250 * time.Millisecond),
		nats.ReconnectBufSize(-1), // what is sent late is worse than what is lost
		nats.PingInterval(2 * time.Second),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { o.Logger.Warn("NATS connection", "err", err) }),
	}
}

func (b *Bus) embed(o Options) (err error) {
	system, password := server.NewAccount("SYSTEM"), rand.Text()
	opts := &server.Options{
		ServerName: o.Node, NoSigs: true,
		// Routes start only once there is a client port. Nobody else has its password.
		Host: "127.0.0.1", Port: server.RANDOM_PORT,
		Accounts: []*server.Account{system}, SystemAccount: system.Name,
		Users:     []*server.User{{Username: "node", Password: password}, {Username: "system", Password: password, Account: system}},
		JetStream: !o.QueryOnly, StoreDir: o.Dir, SyncAlways: true, DisableJetStreamBanner: true,
		JetStreamMaxStore: 1 << 50, JetStreamMaxMemory: 1 << 20, // each stream has its own limit
		MaxPending: 256 << 20, AuthTimeout: 10, ReconnectErrorReports: 60,
	}
	if len(o.Peers) > 0 {
		if err := route(opts, o); err != nil {
			return err
		}
	}
	if b.server, err = server.NewServer(opts); err != nil {
		return fmt.Errorf("start NATS: %w", err)
	}
	log := &serverLog{log: o.Logger, fatal: make(chan error, 1)}
	b.server.SetLogger(log, false, false)
	b.server.Start()
	for len(log.fatal) == 0 && !b.server.ReadyForConnections(100*time.Millisecond) && b.server.Running() {
		continue
	}
	if len(log.fatal) > 0 {
		return fmt.Errorf("start NATS: %w", <-log.fatal)
	}
	connect := func(user string) (*nats.Conn, error) {
		return nats.Connect("", append(clientOptions(o), nats.InProcessServer(b.server), nats.UserInfo(user, password),
			nats.Timeout(time.Minute), nats.PingInterval(time.Minute))...)
	}
	if b.Conn, err = connect("node"); err == nil {
		b.system, err = connect("system")
	}
	return err
}

func route(opts *server.Options, o Options) (err error) {
	c := &opts.Cluster
	*c = server.ClusterOpts{
		Name: o.Cluster, Advertise: o.Advertise, NoAdvertise: true, TLSTimeout: 10, AuthTimeout: 10, ConnectRetries: 30,
		PingInterval: 2 * time.Second, MaxPingsOut: 3, PoolSize: 1,
		Compression: server.CompressionOpts{Mode: server.CompressionOff}, // what travels is compressed already
	}
	if c.TLSConfig, err = o.Credentials.peerTLS(o.Logger); err != nil {
		return err
	}
	for _, address := range append([]string{o.Listen, cmp.Or(o.Advertise, o.Listen)}, o.Peers...) {
		_, port, _ := net.SplitHostPort(address)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return fmt.Errorf("%w: the cluster address %q is not HOST:PORT", tsink.ErrInvalid, address)
		}
		if c.TLSConfig == nil && !loopback(address) {
			return fmt.Errorf("%w: the cluster address %s is beyond loopback, which needs a cluster token or certificates", tsink.ErrInvalid, address)
		}
	}
	host, port, _ := net.SplitHostPort(o.Listen)
	c.Host = host
	c.Port, _ = strconv.Atoi(port)
	for _, peer := range o.Peers {
		opts.Routes = append(opts.Routes, &url.URL{Scheme: "nats", Host: peer})
	}
	return nil
}

func (b *Bus) reach(ctx context.Context, o Options) (err error) {
	if o.SystemURL == "" && !o.Synced {
		return fmt.Errorf("%w: NATS must sync on every write (sync_interval: always); "+
			"give the URL of its system account to have that checked, or declare it synced", tsink.ErrInvalid)
	}
	if b.Conn, err = dial(o.URL, o); err != nil {
		return err
	}
	if limit := b.Conn.MaxPayload(); limit < 1<<20 {
		return fmt.Errorf("%w: NATS has a max_payload of %d bytes, and 1 MiB is needed", tsink.ErrInvalid, limit)
	}
	if o.SystemURL == "" {
		return nil
	}
	system, err := dial(o.SystemURL, o)
	if err != nil {
		return err
	}
	defer system.Close()
	return checkSynced(ctx, system)
}

// dial's errors never quote the URLs, which may hold passwords.
func dial(urls string, o Options) (*nats.Conn, error) {
	opts, err := o.Credentials.clientOptions(o.Logger)
	if err != nil {
		return nil, err
	}
	for text := range strings.SplitSeq(urls, ",") {
		u, err := url.Parse(strings.TrimSpace(text))
		if err != nil || u.Host == "" {
			return nil, fmt.Errorf("%w: a NATS URL is not nats://HOST:PORT", tsink.ErrInvalid)
		}
		if u.User == nil && o.Credentials.Cert == "" && o.Credentials.Token == "" && !loopback(net.JoinHostPort(u.Hostname(), "0")) {
			return nil, fmt.Errorf("%w: NATS at %s is beyond loopback, which needs credentials", tsink.ErrInvalid, u.Host)
		}
	}
	conn, err := nats.Connect(urls, append(clientOptions(o), opts...)...)
	if err != nil {
		return nil, fmt.Errorf("connect to NATS: %w", err)
	}
	return conn, nil
}

// checkSynced asks every server for its settings.
func checkSynced(ctx context.Context, system *nats.Conn) error {
	answers, err := system.SubscribeSync(system.NewInbox())
	if err == nil {
		err = system.PublishRequest("$SYS.REQ.SERVER.PING.VARZ", answers.Subject, nil)
	}
	for heard := 0; err == nil && ctx.Err() == nil; heard++ {
		timeout := time.Second
		if heard == 0 {
			timeout *= 10
		}
		var m *nats.Msg
		if m, err = answers.NextMsg(timeout); err != nil {
			if heard > 0 {
				return nil
			}
			break
		}
		var answer struct{ Data server.Varz }
		if err = json.Unmarshal(m.Data, &answer); err == nil {
			if config := answer.Data.JetStream.Config; config != nil && !config.SyncAlways {
				return fmt.Errorf("%w: the NATS server %s does not sync on every write; set sync_interval: always", tsink.ErrInvalid, answer.Data.Name)
			}
		}
	}
	return fmt.Errorf("ask the system account of NATS for its settings: %w", cmp.Or(err, ctx.Err()))
}

// Evacuate has JetStream move its streams off an embedded server.
func (b *Bus) Evacuate(ctx context.Context, node string) error {
	return b.askMeta(ctx, server.JSApiEvacuateServer, node)
}

// Expel takes an embedded server out of JetStream's quorum.
func (b *Bus) Expel(ctx context.Context, node string) error {
	return b.askMeta(ctx, server.JSApiRemoveServer, node)
}

func (b *Bus) askMeta(ctx context.Context, subject, node string) error {
	request, _ := json.Marshal(server.JSApiMetaServerRemoveRequest{Peer: peerID(node)}) // plain data
	m, err := b.system.RequestWithContext(ctx, subject, request)
	if err != nil {
		return err
	}
	var answer server.ApiResponse
	if err := json.Unmarshal(m.Data, &answer); err != nil {
		return err
	}
	if answer.Error == nil || answer.Error.ErrCode == uint16(server.JSClusterServerNotMemberErr) {
		return nil
	}
	return answer.Error
}

// peerID is what JetStream calls a server. It knows the name only of one that it has seen
// since it started, which a dead one need not be.
func peerID(node string) string {
	const digits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	id := sha256.Sum256([]byte(node))
	for i, b := range id {
		id[i] = digits[int(b)%len(digits)]
	}
	return string(id[:8])
}

// serverLog passes the embedded server's log on, a level lower: it warns of much that is
// routine. The server's own logger would end the process on a fatal error.
type serverLog struct {
	log   *slog.Logger
	fatal chan error
}

func (l *serverLog) say(level slog.Level, format string, args []any) {
	// Neither holds here: peers are verified by callback, and the passwords never leave the process.
	if strings.Contains(format, "DO NOT USE IN PRODUCTION") || strings.HasPrefix(format, "Plaintext passwords") {
		return
	}
	if l.log.Enabled(context.Background(), level) {
		l.log.Log(context.Background(), level, "NATS: "+fmt.Sprintf(format, args...))
	}
}

func (l *serverLog) Tracef(string, ...any)              {}
func (l *serverLog) Debugf(string, ...any)              {}
func (l *serverLog) Noticef(format string, args ...any) { l.say(slog.LevelDebug, format, args) }
func (l *serverLog) Warnf(format string, args ...any)   { l.say(slog.LevelInfo, format, args) }
func (l *serverLog) Errorf(format string, args ...any)  { l.say(slog.LevelWarn, format, args) }

func (l *serverLog) Fatalf(format string, args ...any) {
	l.say(slog.LevelError, format, args)
	select {
	case l.fatal <- fmt.Errorf(format, args...):
	default:
	}
}
