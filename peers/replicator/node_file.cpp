#include "peers/replicator/node_file.hpp"

#include <random>

#include "peers/common/ring/list_json.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace replicator {

NodeFile::NodeFile(const xseg::Directory& directory, const std::string& port)
    : directory_(directory),
      list_file_(port + ".list"),
      file_(xseg::StateFile::provide(directory, port + ".node", Layout::kMagic, NodeState::kVersion,
                                     sizeof(Layout), sizeof(Layout))) {
  if (!file_) {
    throw xseg::ShmFullError(
        "a node of a ring needs 2 MiB more in /dev/shm. Lower -m or enlarge /dev/shm.");
  }
  file_->stamp(Layout::kMagic, NodeState::kVersion);
}

std::shared_ptr<const ring::List> NodeFile::list() const {
  if (!has_node() || !directory_.has_file(list_file_)) return nullptr;
  const std::string path = directory_.path(list_file_);
  const std::string text =
      xseg::read_file(directory_.open_file(list_file_).get(), path, SIZE_MAX / 2);
  auto list = std::make_shared<const ring::List>(ring::list_from_json(text, xseg::quoted(path)));
  return list->version >= layout().min_list_version ? list : nullptr;
}

NodeMemory NodeFile::memory(xseg::GateFile& gate) {
  Layout& own = layout();
  if (!has_node()) {
    directory_.remove_file(list_file_);
    own.state = {};
    own.min_list_version = 0;
    own.written_keys.fill({});
    own.received_keys.fill({});
    own.last_batches.fill({});
    std::random_device random;
    xtypes::commit(own.state.token, std::max<Token>(Token{random()} << 32 | random(), 1));
  }
  return {own.state,        own.written_keys,        own.received_keys,
          own.last_batches, gate.unconfirmed_writes, gate.request_counts,
          own.prefixes};
}

void NodeFile::save_list(const ring::List& list) const {
  try {
    directory_.replace_file(list_file_, json_of(list, false));
  } catch (const xseg::Error&) {
    xtypes::commit(layout().min_list_version, list.version);
    throw;
  }
}

}  // namespace replicator
