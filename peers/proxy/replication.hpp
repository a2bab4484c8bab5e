#pragma once

#include "peers/proxy/courier.hpp"

namespace proxy {

// Keeps the copies of one thread's keys equal. The caller has the key's turn throughout, so nobody
// sees a state that only some of the holders have.
//
// A write runs on the first holder that is up, its leader, and what that leaves is copied to the
// rest. If the leader fails, it owes a delete of the key, which undoes whatever it did. So the
// write can run again on the next, and still takes effect once.
class Replication {
 public:
  Replication(Fleet& fleet, Roster& roster, Courier& courier, xseg::Loop& loop,
              std::span<WriteNote> notes);

  // `value` keeps the result's. The status is kUnavailable if no holder has run it.
  Xjob<xseg::Result> write(const Task& task, std::string& value);

  // Whether a holder is being refilled, and has not been checked for this key of late.
  bool needs_refill(const Holders& holders, uint64_t hash) const {
    const auto is_due = [this](ServerId server) { return is_refilled(server); };
    return std::ranges::any_of(holders, is_due) && !checked_.has(hash, roster_.known().version);
  }
  // Copies the key to the holders that are being refilled and lack it. The task is ready
  // afterwards.
  Xjob<> refill(const Task& task);

 private:
  // Holds one of the record's notes, of which there must be a free one. Only `end` strikes it, so
  // that a job which is cut short leaves it standing.
  class Note {
   public:
    explicit Note(Replication& owner);
    void show(ServerId leader, std::string_view key) const;
    void end() const;

   private:
    Replication& owner_;
    WriteNote& note_;
  };

  bool is_refilled(ServerId server) const {
    return roster_[server].refill_until > loop_.now() && roster_[server].standing == Standing::kUp;
  }
  auto has_free_note() {
    return freed_.until([this] { return !free_notes_.empty(); });
  }

  Xjob<xseg::Result> lead(const Task& task, ServerId leader, std::string& value);
  Xjob<xseg::Status> translate_stale_cas(Task& task, ServerId leader);
  Xjob<xseg::Result> read_state(const Task& task, ServerId server);
  Xjob<> fill_until_done(const Task& task, const Note& note);
  Xjob<> fill(const Task& task, const Note& note);
  // These give the first error, which `value` keeps, or kOk.
  Xjob<xseg::Result> spread(const Task& task, xseg::Command command, Holders servers,
                            std::string& value);
  Xjob<xseg::Status> copy(const Task& task, xseg::Command command, ServerId server,
                          std::string& value);
  Xjob<> erase(const Task& task, Holders servers);

  Fleet& fleet_;
  Roster& roster_;
  Courier& courier_;
  xseg::Loop& loop_;
  std::vector<WriteNote*> free_notes_;
  xtypes::Xwaitq freed_;
  Recent checked_;
};

}  // namespace proxy
