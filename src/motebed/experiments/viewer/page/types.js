/** @file Describes the data that the page is given. page_data.py defines it, and says what each field means. */

/** @typedef {"running" | "waiting" | "frozen" | "stopped" | "crashed" | "unpowered"} State */
/** @typedef {"up" | "down" | "degraded"} LinkState */
/** @typedef {[string, string]} Field */

/**
 * @typedef {object} Place
 * @property {string} name
 * @property {string | null} role
 * @property {string} group
 * @property {number | null} switch
 * @property {boolean} serves
 * @property {Field[]} facts
 * @property {[number | null, string][]} log
 * @property {number} linesLeftOut
 */

/**
 * @typedef {object} Link
 * @property {[number, number]} ends
 * @property {string} text
 */

/**
 * @typedef {object} Channel
 * @property {string} name
 * @property {string} kind
 * @property {[number, number][]} gateways
 * @property {[string, number][]} ranges
 * @property {number[]} nodes
 * @property {[number, number, number][][]} tracks
 */

/**
 * @typedef {object} Event
 * @property {number} time
 * @property {"fault" | "fault_over" | "decision"} kind
 * @property {string} text
 * @property {number[]} places
 */

/**
 * @typedef {object} Layer
 * @property {string} title
 * @property {Field[]} fields
 */

/**
 * @typedef {object} Packet
 * @property {number} number
 * @property {number[]} path
 * @property {number[]} times
 * @property {number | null} target
 * @property {string} fate
 * @property {number | null} towards
 * @property {number} ended
 * @property {string} why
 * @property {string} protocol
 * @property {string} label
 * @property {number} size
 * @property {boolean} isRetransmission
 * @property {boolean} isBareTcp
 * @property {string[]} messages
 * @property {Layer[]} layers
 * @property {string} hex
 */

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {number[]} times
 * @property {(number | null)[]} values
 */

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {"seconds" | "per second" | "packets" | "messages"} unit
 * @property {"line" | "steps" | "dots"} shape
 * @property {string} note
 * @property {Series[]} series
 */

/**
 * @typedef {object} Step
 * @property {number} time
 * @property {string} text
 * @property {number | null} place
 * @property {number | null} packet
 * @property {boolean} isLoss
 */

/**
 * @typedef {object} Loss
 * @property {string} message
 * @property {string} receiver
 * @property {number} sent
 * @property {string} cause
 * @property {string} why
 * @property {number} time
 * @property {number} place
 * @property {number | null} towards
 * @property {number | null} packet
 */

/**
 * @typedef {object} PageData
 * @property {string} title
 * @property {string} subtitle
 * @property {"pass" | "fail" | "inconclusive" | "running"} verdict
 * @property {[string, boolean][]} expectations
 * @property {string[]} notes
 * @property {number} start
 * @property {number} end
 * @property {boolean} hasPackets
 * @property {[number, number][]} windows
 * @property {Place[]} places
 * @property {Link[]} links
 * @property {Event[]} events
 * @property {[number, number, State][]} states
 * @property {[number, number, LinkState][]} linkStates
 * @property {[number, number, number | null][]} connections
 * @property {[number, number[]][]} routes
 * @property {Packet[]} packets
 * @property {Chart[]} charts
 * @property {Loss[]} losses
 * @property {number} lossesInAll
 * @property {Record<string, Step[]>} stories
 * @property {Channel[]} channels
 * @property {[number, string, number][]} jams
 */

export {};
