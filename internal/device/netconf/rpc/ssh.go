package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/lockstep-config/lockstep/internal/data/document"
	"github.com/lockstep-config/lockstep/internal/device"
	"github.com/lockstep-config/lockstep/internal/inventory/profile"
)

// HostKey is the key with which a device identifies itself.
type HostKey struct {
	Type string `json:"type"`
	// Fingerprint is as "ssh-keygen -l" prints it, and Line as it stands in a known_hosts file.
	Fingerprint string `json:"fingerprint"`
	Line        string `json:"known_hosts_line"`
}

// Untrusted is the error for a host key that was not expected. No credential has been sent.
type Untrusted struct {
	HostKey
	// Unconfigured is set when nothing says which key to expect.
	Unconfigured bool

	why string
	// another is set if a key of another type may be the expected one.
	another bool
}

func (u *Untrusted) Error() string { return u.why }

func checkHostKey(s profile.SSH, address string, remote net.Addr, key ssh.PublicKey, shown HostKey) error {
	switch {
	case s.Fingerprint == profile.Fingerprint(shown.Fingerprint), s.SkipVerify:
		return nil
	case s.Fingerprint != "":
		return &Untrusted{shown, false, fmt.Sprintf("the device's host key is %s, which is not ssh.fingerprint", shown.Fingerprint), true}
	case s.KnownHosts == "":
		return &Untrusted{shown, true, fmt.Sprintf("the device's host key is not known; check that it is %s, and set that as ssh.fingerprint, "+
			"or name a file as ssh.known_hosts and add this line to it: %s", shown.Fingerprint, shown.Line), false}
	}
	check, err := knownHosts(s.KnownHosts)
	if err != nil {
		return fmt.Errorf("ssh.known_hosts: %w", err)
	}
	err = check(address, remote, key)
	if unknown, ok := errors.AsType[*knownhosts.KeyError](err); ok && len(unknown.Want) > 0 {
		return &Untrusted{shown, false, fmt.Sprintf("the device's host key is %s, which is not the one on line %d of %s; if its key has changed, put this line there instead: %s",
			shown.Fingerprint, unknown.Want[0].Line, s.KnownHosts, shown.Line), unknown.Want[0].Key.Type() != key.Type() || len(unknown.Want) > 1}
	} else if ok {
		return &Untrusted{shown, false, fmt.Sprintf("the device's host key is not known; check that it is %s, and add this line to %s: %s",
			shown.Fingerprint, s.KnownHosts, shown.Line), false}
	}
	return err
}

// knownHosts reads a file however an editor has saved it. The library only reads plain files by name.
func knownHosts(file string) (ssh.HostKeyCallback, error) {
	text, saved, err := readText(file)
	if err != nil || text == string(saved) {
		return knownhosts.New(file)
	}
	plain, err := os.CreateTemp("", "known_hosts")
	if err != nil {
		return nil, err
	}
	defer os.Remove(plain.Name())
	_, err = plain.WriteString(text)
	if err = errors.Join(err, plain.Close()); err != nil {
		return nil, err
	}
	return knownhosts.New(plain.Name())
}

func readText(file string) (text string, saved []byte, err error) {
	if saved, err = os.ReadFile(file); err != nil {
		return "", nil, err
	}
	plain, err := document.ToUTF8(file, saved)
	return string(plain), saved, err
}

func credentials(e profile.Endpoint) (methods []ssh.AuthMethod, err error) {
	if e.SSH.KeyFile != "" {
		pem, _, err := readText(e.SSH.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("ssh.key_file: %w", err)
		}
		signer, err := ssh.ParsePrivateKey([]byte(pem))
		if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked {
			return nil, fmt.Errorf("ssh.key_file: %s has a passphrase; give a key without one", e.SSH.KeyFile)
		} else if err != nil {
			return nil, fmt.Errorf("ssh.key_file: %s holds no private key: %w", e.SSH.KeyFile, err)
		}
		methods = append(methods, ssh.PublicKeys(signer))
	}
	if password := string(e.Password); password != "" {
		methods = append(methods, ssh.Password(password),
			ssh.KeyboardInteractive(func(_, _ string, questions []string, _ []bool) ([]string, error) {
				return slices.Repeat([]string{password}, len(questions)), nil
			}))
	}
	return methods, nil
}

// login opens an SSH connection. A device shows one of its host keys at a time, so it is asked for each type in
// turn while another may be the one that is expected.
func login(ctx context.Context, e profile.Endpoint) (client *ssh.Client, key HostKey, err error) {
	config := &ssh.ClientConfig{User: e.Username, HostKeyAlgorithms: []string{
		ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521, ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256, ssh.KeyAlgoRSA,
	}}
	if config.Auth, err = credentials(e); err != nil {
		return nil, key, err
	}
	if sound, old := ssh.SupportedAlgorithms(), ssh.InsecureAlgorithms(); e.SSH.Legacy {
		config.KeyExchanges, config.MACs = append(sound.KeyExchanges, old.KeyExchanges...), append(sound.MACs, old.MACs...)
		config.Ciphers = append(sound.Ciphers, ssh.InsecureCipherAES128CBC, ssh.InsecureCipherTripleDESCBC)
	}
	var first error
	for {
		client, key, err = handshake(ctx, e, config)
		untrusted, ok := errors.AsType[*Untrusted](err)
		if first != nil && err != nil && (ok || key == HostKey{}) {
			err = first
		}
		if !ok || !untrusted.another {
			return client, key, err
		}
		first, config.HostKeyAlgorithms = err, slices.DeleteFunc(config.HostKeyAlgorithms, func(name string) bool {
			return name == key.Type || key.Type == ssh.KeyAlgoRSA && strings.HasPrefix(name, "rsa-")
		})
		if len(config.HostKeyAlgorithms) == 0 {
			return nil, key, err
		}
	}
}

func handshake(ctx context.Context, e profile.Endpoint, template *ssh.ClientConfig) (*ssh.Client, HostKey, error) {
	socket, err := device.Connect(ctx, e)
	if err != nil {
		return nil, HostKey{}, err
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	config, shown := *template, make(chan HostKey, 1)
	config.HostKeyCallback = func(address string, remote net.Addr, key ssh.PublicKey) error {
		described := HostKey{key.Type(), ssh.FingerprintSHA256(key), knownhosts.Line([]string{address}, key)}
		select {
		case shown <- described:
		default: // The keys are being renewed.
		}
		return checkHostKey(e.SSH, address, remote, key, described)
	}
	conn, channels, requests, err := ssh.NewClientConn(socket, e.Address, &config)
	var key HostKey
	if len(shown) > 0 {
		key = <-shown
	}
	if err != nil {
		return nil, key, whyNoLogin(ctx, err, key)
	}
	return ssh.NewClient(conn, channels, requests), key, nil
}

func whyNoLogin(ctx context.Context, err error, key HostKey) error {
	if untrusted, ok := errors.AsType[*Untrusted](err); ok {
		return untrusted
	}
	switch _, mismatch := errors.AsType[*ssh.AlgorithmNegotiationError](err); {
	case ctx.Err() != nil:
		return errors.New("timeout: connected, but no answer to the SSH handshake; is that NETCONF's port?")
	case mismatch:
		return fmt.Errorf("%w; if the device has only older algorithms, set ssh.legacy: true", err)
	case strings.Contains(err.Error(), "unable to authenticate"): // The library has no type for it.
		return errors.New("the device rejects the credentials; check username, and password or ssh.key_file")
	case key == HostKey{}:
		return fmt.Errorf("the device is going down or starting, or it does not speak SSH on that port (%w)", err)
	}
	return err
}
