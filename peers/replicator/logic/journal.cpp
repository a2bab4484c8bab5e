#include "peers/replicator/logic/journal.hpp"

#include <cassert>
#include <utility>

#include "peers/common/ring/hash.hpp"

namespace replicator {

Journal::Journal(Context& context, std::span<Note> notes)
    : context_(context), capacity_(notes.size()), unconfirmed_(context.settings.buckets) {
  for (Note& note : notes) {
    if (note.key_size == 0) {
      free_notes_.push_back(&note);
      continue;
    }
    entries_.push_back({.hash = ring::hash_of(note.text()), .note = &note});
    ++unconfirmed_[context_.bucket_of(entries_.back().hash)];
    ++own_;
  }
}

void Journal::open(Job& job) {
  assert(has_room());
  ++own_;
  job.term = term_;
  job.note = nullptr;
  if (!job.may_write) return;
  job.note = free_notes_.back();
  free_notes_.pop_back();
  const size_t size = job.key.copy(job.note->key.data(), job.note->key.size());
  xtypes::commit(job.note->key_size, static_cast<uint8_t>(size));
  ++unconfirmed_[context_.bucket_of(job.hash)];
}

void Journal::on_ran(Job& job, bool has_changed) {
  const bool is_master = job.term == term_;
  if (job.note != nullptr && !(has_changed && is_master)) {
    --unconfirmed_[context_.bucket_of(job.hash)];
    release(*std::exchange(job.note, nullptr));
  }
  const bool waits = is_master && !job.is_eventual && is_unconfirmed(job.hash);
  if (waits || job.note != nullptr) {
    entries_.push_back({.hash = job.hash, .note = job.note, .job = waits ? &job : nullptr});
  } else {
    --own_;
  }
  if (!is_master) return fail(job);
  if (!waits) context_.host.answer(job, Verdict::kServed);
}

void Journal::pass_on(std::string_view key, Hash hash) {
  entries_.push_back({.hash = hash, .passed_key = std::string(key)});
  ++passed_;
}

void Journal::confirm(Position position) {
  for (; confirmed_ < position; ++confirmed_) {
    Entry& entry = entries_[confirmed_ - start_];
    if (entry.note != nullptr) --unconfirmed_[context_.bucket_of(entry.hash)];
    if (entry.job != nullptr) context_.host.answer(*entry.job, Verdict::kServed);
  }
}

void Journal::discard(Position position) {
  assert(position <= confirmed_);
  for (; start_ < position; ++start_, entries_.pop_front()) {
    const Entry& entry = entries_.front();
    if (entry.note != nullptr) release(*entry.note);
    --(entry.passed_key.empty() ? own_ : passed_);
  }
}

void Journal::give_up(Time time) {
  for (Position position = confirmed_; position < end(); ++position) {
    Job*& job = entries_[position - start_].job;
    if (job != nullptr && job->deadline <= time) fail(*std::exchange(job, nullptr));
  }
}

void Journal::end_term() {
  ++term_;
  give_up(Time::max());
}

void Journal::release(Note& note) {
  xtypes::commit(note.key_size, 0);
  free_notes_.push_back(&note);
}

void Journal::fail(Job& job) {
  context_.host.answer(job, job.is_read() ? Verdict::kUnavailable : Verdict::kOutcomeUnknown);
}

}  // namespace replicator
