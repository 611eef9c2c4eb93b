package location

import (
	"encoding/json"
	"fmt"

	"github.com/locus-sdn/locus/apps/internal/records"
)

// This file takes labels, and the records of the kinds that apps declare, through the directory's transactions.

func (d *Directory) loadLabels(r Record) error {
	labels, err := records.DecodeLabels(r.Data)
	if err != nil {
		return fmt.Errorf("record %q of %s is damaged: %w", r.Name, r.Kind, err)
	}
	d.Records.Load(r.Kind, r.Name, labels)
	return nil
}

// otherRecords returns what to store beside the directory's own records. An object that is deleted takes its labels with it.
func (d *Directory) otherRecords(own []Record) (others []Record, err error) {
	for _, r := range own {
		if r.Data == nil {
			d.Records.Label(r.Kind, r.Name, "")
		}
	}
	for _, change := range d.Records.Changes() {
		if change.New == nil && !records.IsLabelsKind(change.Kind) {
			d.Records.Label(change.Kind, change.Name, "")
		}
	}
	for _, change := range d.Records.Changes() {
		record := Record{Kind: change.Kind, Name: change.Name}
		if change.New != nil {
			if record.Data, err = json.Marshal(change.New); err != nil {
				return nil, err
			}
		}
		others = append(others, record)
	}
	return others, nil
}
