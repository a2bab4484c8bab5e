#pragma once

#include <array>
#include <deque>
#include <memory>
#include <optional>

#include "peers/common/net/acceptor.hpp"
#include "peers/frontend/connection.hpp"
#include "peers/frontend/handover/receiver.hpp"
#include "peers/frontend/handover/sender.hpp"
#include "peers/frontend/memory/buffer_pool.hpp"
#include "peers/frontend/retirement.hpp"
#include "peers/frontend/shared_state.hpp"
#include "xseg/peer.hpp"

namespace frontend {

// One thread of skerry-frontend. It owns a share of the connections, and serves those that are
// ready in each round of the event loop. The first thread also accepts new connections for all
// threads.
class Frontend : public xseg::Peer {
 public:
  Frontend(SharedState& shared, unsigned thread) : shared_(shared), thread_(thread) {}

  void on_start() override;
  void on_reply(const xseg::Request& reply) override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  void on_retire() override;
  bool is_finished() const override;

  // The rest is for this thread's connections.
  using Peer::loop;
  SharedState& shared() const { return shared_; }
  Retirement::Stage stage() const { return stage_; }
  bool is_retiring() const { return retirement_.has_value(); }
  unsigned thread() const { return thread_; }
  MemoryShare& memory_share() { return memory_share_; }
  BufferPool& buffer_pool() { return buffer_pool_; }
  latency::Row& histograms() { return *histograms_; }
  watch::Logger& logger() { return *logger_; }
  // Has the connection served whenever lines are queued for it.
  void add_watcher(Connection& connection) { watchers_.push_back(&connection); }
  // Has the connection served in the next `on_turn`.
  void schedule(Connection& connection) {
    if (!std::exchange(connection.is_ready, true)) ready_.push_back(&connection);
  }
  // Has the connection served at its `send_by_ns`, if it still has one then.
  void schedule_at(Connection& connection, int64_t due_ns) {
    loop().timers().fire_by(timer_, due_ns);
    if (!std::exchange(connection.is_timed, true)) timed_.push_back(&connection);
  }
  // Submits a request, or returns false if it has to wait for the pool. Each class of buffers has a
  // queue. No connection may overtake one in its queue, because smaller requests could then keep a
  // larger one waiting for ever.
  bool submit_for(Connection& connection, xseg::Submission& submission) {
    // On this host nothing is slow for long, and one class of large buffers takes less memory.
    if (submission.command.value.empty() && !loop().endpoint().stays_on_host())
      submission.if_large = xseg::BufferClass::kLargeReply;
    const xseg::BufferClass its_class = class_of(submission.room, submission.if_large);
    const Queue& queue = starved(its_class);
    if ((queue.empty() || queue.front() == &connection) && submit(submission)) return true;
    connection.awaited_class = its_class;
    return false;
  }

 private:
  using Queue = std::deque<Connection*>;

  Queue& starved(xseg::BufferClass awaited) { return starved_[static_cast<size_t>(awaited)]; }
  void open_files();
  bool take_turn();
  void serve_starved(xseg::BufferClass awaited);
  void start_accepting();
  void adopt(DetachedConnection detached);
  void handle_outcome(Connection& connection, Connection::Outcome outcome);
  void check_timers();
  void trim_memory();
  void follow_retirement();
  bool hand_over();
  void offer(Connection& connection);
  void close(Connection& connection);
  std::unique_ptr<Connection> remove(Connection& connection);

  SharedState& shared_;
  unsigned thread_;
  // Only the first thread has an acceptor and a receiver, and only until it retires.
  std::optional<net::Acceptor> acceptor_;
  std::optional<handover::Receiver> receiver_;
  std::optional<handover::Sender> sender_;  // Set once the frontend has been replaced.
  uint32_t next_to_pause_ = 0;              // Lower streams are paused, or cannot be handed over.
  uint32_t run_number_ = 0;                 // The port's count of runs when this run took it.
  std::optional<Retirement> retirement_;
  Retirement::Stage stage_ = Retirement::Stage::kServing;
  bool stopping_ = false;
  MemoryShare memory_share_{shared_.memory_sizes.share};
  BufferPool buffer_pool_{shared_.memory_sizes.spare};
  size_t freed_bytes_ = 0;  // Since the heap was last trimmed.
  latency::Row* histograms_ = nullptr;
  std::unique_ptr<latency::Row> unpublished_histograms_;  // Used if the file is missing.
  std::optional<watch::Logger> logger_;

  // Indexed by stream. A connection is kept until its last reply has arrived, so that a reply can
  // never reach the next connection with the same stream.
  std::vector<std::unique_ptr<Connection>> connections_;
  std::vector<uint32_t> free_streams_;
  std::vector<Connection*> ready_;
  std::vector<Connection*> serving_;
  std::array<Queue, xseg::kBufferClasses> starved_;
  std::vector<Connection*> timed_;
  std::vector<Connection*> watchers_;
  xseg::Timer timer_{[this] { check_timers(); }};  // Set for the earliest of `timed_`.
};

}  // namespace frontend
