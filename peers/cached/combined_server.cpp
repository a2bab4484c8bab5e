#include "peers/cached/combined_server.hpp"

#include "peers/cached/blocks/block_server.hpp"

namespace cached {
namespace {

// Adds a BlockServer to a WriteThroughServer, and passes the event loop's calls to both.
class CombinedServer final : public WriteThroughServer {
 public:
  CombinedServer(const SharedItems& items, FlushTracker& flushes, BlockCache& blocks,
                 unsigned thread)
      : WriteThroughServer(items, flushes, thread), block_cache_(blocks) {}

  void on_start() override {
    WriteThroughServer::on_start();
    blocks_.emplace(block_cache_, thread(), loop());
  }
  void on_requests(std::span<xseg::Request> requests) override {
    blocks_->begin_batch(requests);
    WriteThroughServer::on_requests(requests);
  }
  bool on_turn() override {
    blocks_->on_turn();
    return WriteThroughServer::on_turn();
  }
  void on_tick() override {
    WriteThroughServer::on_tick();
    blocks_->on_tick();
  }
  void on_stop() override { blocks_->stop(); }
  void on_retire() override { blocks_->stop(); }
  void on_bypassed() override {
    WriteThroughServer::on_bypassed();
    block_cache_.file.invalidate_clean_buckets();
  }

 private:
  void serve_other(xseg::Request request) override {
    if (BlockServer::handles(request)) return blocks_->serve(std::move(request));
    WriteThroughServer::serve_other(std::move(request));
  }

  BlockCache& block_cache_;
  std::optional<BlockServer> blocks_;
};

}  // namespace

std::unique_ptr<xseg::Peer> make_combined_server(const SharedItems& items, FlushTracker& flushes,
                                                 BlockCache& blocks, unsigned thread) {
  return std::make_unique<CombinedServer>(items, flushes, blocks, thread);
}

}  // namespace cached
