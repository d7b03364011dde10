package testbed

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// Demo is a running "lockstep demo".
type Demo struct {
	Addresses
	// Dir holds lockstep.yaml, change.yaml and the folders yang and data.
	Dir string `json:"dir"`
	// Devices gives each device's address.
	Devices map[string]string `json:"devices"`

	process *exec.Cmd
	log     bytes.Buffer
}

// StartDemo runs the demo in an empty folder, on free ports. It takes no testing.TB, so that TestMain can call it.
func StartDemo(dir string) (*Demo, error) {
	binary, err := build()
	if err != nil {
		return nil, err
	}
	const anyPort = "127.0.0.1:0"
	d := &Demo{process: exec.Command(binary, "demo", "--output", "json", "--dir", dir, "--listen", anyPort,
		"--http-listen", anyPort, "--temporal-listen", anyPort, "--ui-listen", anyPort, "--console-listen", anyPort, "--device-listen", anyPort)}
	d.process.Env, d.process.Stderr = Environment(), &d.log
	stdout, err := d.process.StdoutPipe()
	if err == nil {
		err = d.process.Start()
	}
	if err != nil {
		return nil, err
	}
	defer time.AfterFunc(Patience, func() { _ = d.process.Process.Kill() }).Stop() // That ends the read, which reports it.
	line, err := bufio.NewReader(stdout).ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, d)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the demo did not start: %w", err), d.Stop())
	}
	return d, nil
}

// Stop ends the demo as Ctrl-C does. It fails, with the demo's log, unless that exits cleanly.
func (d *Demo) Stop() error {
	defer time.AfterFunc(Patience, func() { _ = d.process.Process.Kill() }).Stop() // Wait reports it.
	if err := errors.Join(d.process.Process.Signal(syscall.SIGINT), d.process.Wait()); err != nil {
		return fmt.Errorf("%w\n%s", err, &d.log)
	}
	return nil
}
