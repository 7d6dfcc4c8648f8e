// The network of wpan_star.yaml in ns-3's lr-wpan. Prints the share of the packets that arrived, and their
// mean delay in seconds.
// Usage: wpan_star CCA FRAME_BYTES QUEUE RETRIES LOSS_AT_1M EXPONENT X Y [X Y...] < PACKETS
// CCA is `stock` or `whole`. Each X and Y places a sender, and the gateway is at the origin.
// Each line of the input is a packet: its sender's number from 0, and its time.
#include <iostream>
#include <string>
#include <unordered_map>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/lr-wpan-module.h"
#include "ns3/mobility-module.h"
#include "ns3/propagation-module.h"
#include "ns3/spectrum-module.h"

using namespace ns3;

static const int MAC_OVERHEAD = 11, PAN = 1, CCA_MICROSECONDS = 128;
static const Mac16Address GATEWAY("00:01");

static double totalDelay = 0;
static uint32_t frameBytes;
static long made = 0, arrived = 0;
// By packet, when it was made. The first copy to arrive removes it, so a duplicate does not count.
static std::unordered_map<uint64_t, Time> underWay;
static Time lastFrameEnded = Seconds(-1);

static void Send(Ptr<LrWpanMac> mac) {
  McpsDataRequestParams request;
  request.m_srcAddrMode = request.m_dstAddrMode = SHORT_ADDR;
  request.m_dstPanId = PAN;
  request.m_dstAddr = GATEWAY;
  request.m_txOptions = TX_OPTION_ACK;
  Ptr<Packet> packet = Create<Packet>(frameBytes - MAC_OVERHEAD);
  underWay[packet->GetUid()] = Simulator::Now();
  ++made;
  mac->McpsDataRequest(request, packet);
}

static void Receive(McpsDataIndicationParams, Ptr<Packet> packet) {
  auto found = underWay.find(packet->GetUid());
  if (found == underWay.end()) return;
  totalDelay += (Simulator::Now() - found->second).GetSeconds();
  ++arrived;
  underWay.erase(found);
}

static void CheckSize(Ptr<const Packet> frame) {
  NS_ABORT_MSG_IF(frame->GetSize() != frameBytes, "a frame has " << frame->GetSize() << " bytes");
}

static void NoteEnd(Ptr<const Packet>) { lastFrameEnded = Simulator::Now(); }

// LrWpanPhy::PlmeCcaRequest starts its peak power at 0, and looks at the air only when a frame begins and
// when the 8 symbols are over. So it misses a frame that ends meanwhile, which this reports as busy.
// It holds only where all hear all.
static void AssessWholePeriod(Ptr<LrWpanCsmaCa> csma, LrWpanPhyEnumeration found) {
  const bool hasMissed = Simulator::Now() - lastFrameEnded < MicroSeconds(CCA_MICROSECONDS);
  csma->PlmeCcaConfirm(hasMissed ? IEEE_802_15_4_PHY_BUSY : found);
}

static Ptr<LrWpanNetDevice> AddRadio(Ptr<SpectrumChannel> channel, Mac16Address address, Vector position) {
  auto device = CreateObject<LrWpanNetDevice>();
  auto place = CreateObject<ConstantPositionMobilityModel>();
  place->SetPosition(position);
  device->SetChannel(channel);
  CreateObject<Node>()->AddDevice(device);
  device->GetPhy()->SetMobility(place);
  device->GetPhy()->TraceConnectWithoutContext("PhyTxEnd", MakeCallback(&NoteEnd));
  device->GetMac()->SetPanId(PAN);
  device->GetMac()->SetShortAddress(address);
  return device;
}

int main(int argc, char** argv) {
  const bool assessesWholePeriod = std::string(argv[1]) == "whole";
  frameBytes = std::stoi(argv[2]);

  auto loss = CreateObject<LogDistancePropagationLossModel>();
  loss->SetReference(1, std::stod(argv[5]));
  loss->SetPathLossExponent(std::stod(argv[6]));
  auto channel = CreateObject<SingleModelSpectrumChannel>();
  channel->AddPropagationLossModel(loss);
  channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
  AddRadio(channel, GATEWAY, Vector())->GetMac()->SetMcpsDataIndicationCallback(MakeCallback(&Receive));

  std::vector<Ptr<LrWpanMac>> senders;
  for (int at = 7, number = 2; at + 1 < argc; at += 2, ++number) {
    const uint8_t bytes[] = {uint8_t(number >> 8), uint8_t(number)};
    Mac16Address address;
    address.CopyFrom(bytes);
    auto device = AddRadio(channel, address, Vector(std::stod(argv[at]), std::stod(argv[at + 1]), 0));
    Ptr<LrWpanMac> mac = device->GetMac();
    // ns-3's queue also holds the packet that is being sent.
    mac->SetTxQMaxSize(std::stoi(argv[3]) + 1);
    mac->SetMacMaxFrameRetries(std::stoi(argv[4]));
    mac->TraceConnectWithoutContext("MacTx", MakeCallback(&CheckSize));
    if (assessesWholePeriod) {
      device->GetPhy()->SetPlmeCcaConfirmCallback(MakeBoundCallback(&AssessWholePeriod, device->GetCsmaCa()));
    }
    senders.push_back(mac);
  }
  size_t sender;
  for (double time; std::cin >> sender >> time;) {
    Simulator::Schedule(Seconds(time), &Send, senders.at(sender));
  }
  Simulator::Run();
  std::cout << double(arrived) / made << " " << totalDelay / arrived << "\n";
}
