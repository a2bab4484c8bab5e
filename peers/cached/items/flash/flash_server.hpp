#pragma once

#include "peers/cached/items/flash/flash_writer.hpp"
#include "peers/cached/items/flash/request_queue.hpp"
#include "peers/cached/items/item_server.hpp"

namespace cached {

// One thread of an item cache with a flash tier. Thread 0 also runs the FlashWriter.
//
// Invariants:
//  1. Changes take effect in the order of their arrival. One that needs an item from flash, or room
//     there for what it may evict, waits in the RequestQueue, and later changes wait behind it.
//     Their reads from flash start meanwhile.
//  2. A get joins the queue only behind a request of its own stream or key. It takes effect when it
//     finds its item in the index, since a record never changes. Nothing waits for its read.
//  3. An item is changed only in memory, except that a delete just drops its entry.
class FlashServer final : public ItemServer {
 public:
  // `loops` is shared by all threads, and each adds its own.
  FlashServer(const SharedItems& items, std::vector<xseg::Loop*>& loops, unsigned thread)
      : ItemServer(items, thread), tier_(*items.flash), loops_(loops) {}

  void on_start() override;
  bool on_turn() override;
  void on_tick() override;
  void on_stop() override;
  bool is_finished() const override { return !loop().has_jobs() || tier_.is_stalled(); }

 private:
  using Entry = RequestQueue::Entry;

  void serve_items(std::span<xseg::Request> requests) override;
  void serve_other(xseg::Request request) override;
  // The next port has only the flash files.
  void pass_on(xseg::Request request) override {
    respond(std::move(request), xseg::Status::kNoRoute);
  }

  void publish_flash_counters();
  void execute(xseg::Request request);
  bool admit(const xseg::Request& request);
  Entry& enqueue(xseg::Request request);
  void run_queue();
  // These return false if the entry has to wait.
  bool try_to_run(Entry& entry);
  bool try_to_run_item(Entry& entry);
  bool try_to_run_transfer(Entry& entry);
  void start_load(Entry& entry, const FlashRead& read);
  xseg::Xjob<> load(Entry& entry, std::vector<FlashRead> reads);
  xseg::Xjob<> load_transfer(Entry& entry);
  xseg::Xjob<> read_for_transfer(const xseg::Request& request, FlashRecords& records);

  xseg::Xjob<> get(xseg::Request request, FlashLocation location);
  xseg::Xjob<> scan(xseg::Request request);
  // Runs a command that changes nothing, or that deletes the item, and returns true.
  bool try_to_answer(xseg::Request& request, const FlashLocation& location,
                     const FlashRecord& record);
  // Moves the item of a whole record to memory, unless it has changed meanwhile.
  void recache(const FlashLocation& location, const FlashRecord& record, uint8_t reads);

  FlashTier& tier_;
  std::vector<xseg::Loop*>& loops_;
  std::unique_ptr<FlashReader> reader_;
  std::unique_ptr<FlashWriter> writer_;
  RequestQueue queue_;
};

}  // namespace cached
