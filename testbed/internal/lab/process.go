package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

var errExited = errors.New("exited")

// Process is a program that runs in the background until it is stopped or the lab closes.
type Process struct {
	cmd  *exec.Cmd
	log  string
	done chan struct{}
}

// start runs cmd in the namespace. It dies with this process, and has its own
// process group so that Ctrl-C reaches only the lab's owner.
func (ns *Namespace) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	return ns.Do(cmd.Start)
}

// Run runs a program in the namespace and returns its standard output.
// The error of a failed run includes its standard error.
func (ns *Namespace) Run(program string, args ...string) (string, error) {
	return ns.Output(exec.Command(program, args...))
}

// Output is Run for a command that needs an environment or an input.
func (ns *Namespace) Output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := ns.start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		err = fmt.Errorf("%.200s: %w: %s", strings.Join(cmd.Args, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return stdout.String(), err
}

// Start runs cmd in the background. Its output is appended to NAME.log in the lab's directory.
func (ns *Namespace) Start(name string, cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, log: filepath.Join(ns.lab.Dir, name+".log"), done: make(chan struct{})}
	log, err := os.OpenFile(p.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := ns.start(cmd); err != nil {
		return nil, fmt.Errorf("starting %s: %w", name, err)
	}
	go func() {
		_ = cmd.Wait() // the result is in cmd.ProcessState
		close(p.done)
	}()
	return p, ns.lab.onClose(p.Kill)
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log is all the output under the process's name, that of earlier runs included.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Exited is nil while the process runs. Afterwards it tells how it ended, with the end of its log.
func (p *Process) Exited() error {
	select {
	case <-p.done:
		log := p.Log()
		return fmt.Errorf("%s %w (%s): %s", p.cmd.Args[0], errExited, p.cmd.ProcessState, log[max(0, len(log)-4000):])
	default:
		return nil
	}
}

// Signal sends sig to the process and its children, if it still runs.
func (p *Process) Signal(sig syscall.Signal) {
	select {
	case <-p.done:
	default:
		_ = syscall.Kill(-p.PID(), sig) // fails only if it has just ended
	}
}

// Kill ends the process as kill -9 does, and waits for it.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Stop asks the process to end, and fails unless it does so with status 0.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits for the process to end, and fails unless it does so with status 0.
func (p *Process) Wait() error {
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.Kill()
	}
	if p.cmd.ProcessState.Success() {
		return nil
	}
	return p.Exited()
}
