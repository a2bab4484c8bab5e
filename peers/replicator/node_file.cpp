#include "peers/replicator/node_file.hpp"

#include <random>

#include "peers/common/ring/list_json.hpp"
#include "xseg/os/text_file.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

NodeFile::NodeFile(const xseg::Directory& directory, const std::string& port)
    : directory_(directory),
      list_file_(port + ".list"),
      file_(xseg::StateFile::provide(directory, port + ".node", Layout::kMagic, Memory::kVersion,
                                     sizeof(Layout), sizeof(Layout))) {
  if (!file_) {
    throw xseg::ShmFullError(
        "a node of a ring needs 2 MiB more in /dev/shm. Lower -m or enlarge /dev/shm.");
  }
  file_->stamp(Layout::kMagic, Memory::kVersion);
}

std::shared_ptr<const ring::List> NodeFile::list() const {
  if (!has_node() || !directory_.has_file(list_file_)) return nullptr;
  const std::string path = directory_.path(list_file_);
  const std::string text =
      xseg::read_file(directory_.open_file(list_file_).get(), path, SIZE_MAX / 2);
  auto list = std::make_shared<const ring::List>(ring::list_from_json(text, xseg::quoted(path)));
  return list->version >= layout().least_list ? list : nullptr;
}

Memory& NodeFile::memory() {
  Layout& own = layout();
  if (has_node()) return own.memory;
  directory_.remove_file(list_file_);
  own.memory = {};
  own.least_list = 0;
  own.notes.fill({});
  std::random_device random;
  xtypes::commit(own.memory.token, std::max<Token>(Token{random()} << 32 | random(), 1));
  return own.memory;
}

void NodeFile::keep(const ring::List& list) const {
  try {
    directory_.replace_file(list_file_, json_of(list, false));
  } catch (const xseg::Error&) {
    xtypes::commit(layout().least_list, list.version);
    throw;
  }
}

void NodeFile::end_node() { xtypes::commit(layout().memory.token, 0); }

}  // namespace replicator
