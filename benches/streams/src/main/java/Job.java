import static java.lang.System.getProperty;

import java.time.Duration;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import java.util.stream.Collectors;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.ListConsumerGroupOffsetsOptions;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.Repartitioned;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/** What a team would build with Kafka Streams. `benches/service/rivals.rs` runs it, and it prints its samples a second. */
public final class Job {
    private static final String STORE = "series";
    private static final LongAdder SAMPLES = new LongAdder();

    private static final class Judge extends ContextualProcessor<String, Event, String, String> {
        private final Detector detector = getProperty("detector").equals("forest") ? new Forest() : new ZScore();
        private KeyValueStore<String, byte[]> store;

        @Override
        public void process(Record<String, Event> record) {
            store = store == null ? context().getStateStore(STORE) : store;
            Event event = record.value();
            event.metrics().forEach((metric, value) -> {
                String series = event.host() + "/" + metric;
                if (detector.isAnomaly(store, series, event.timestamp(), value)) {
                    context().forward(record.withValue("{\"series\":\"" + series + "\",\"timestamp\":" + event.timestamp() + "}"));
                }
            });
            SAMPLES.add(event.metrics().size());
        }
    }

    private static KafkaStreams build() throws Exception {
        Event.Parser parser = getProperty("schema").isEmpty() ? Event.json() : Event.avro(getProperty("schema"));
        var builder = new StreamsBuilder();
        builder.addStateStore(Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(STORE), Serdes.String(), Serdes.ByteArray()).withCachingEnabled());
        KStream<String, byte[]> input = builder.stream(getProperty("input"), Consumed.with(Serdes.String(), Serdes.ByteArray()));
        if (!Boolean.getBoolean("keyed")) {
            input = input.selectKey((key, bytes) -> parser.parse(bytes).host()).repartition(Repartitioned.with(Serdes.String(), Serdes.ByteArray()));
        }
        input.mapValues(parser::parse).process(Judge::new, STORE).to(getProperty("output"), Produced.with(Serdes.String(), Serdes.String()));

        var settings = new Properties();
        settings.put("bootstrap.servers", getProperty("brokers"));
        settings.put("application.id", getProperty("application"));
        settings.put("state.dir", getProperty("state"));
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("num.stream.threads", Runtime.getRuntime().availableProcessors());
        // As seldom as Watchfire in a backlog, and with room for every series in the cache. The defaults are slower.
        settings.put("commit.interval.ms", 400);
        settings.put("statestore.cache.max.bytes", 128 << 20);
        settings.put("transaction.timeout.ms", 60_000);
        return new KafkaStreams(builder.build(), settings);
    }

    /** Whether the group has committed all of every topic that it reads. A transaction's marker takes an offset too. */
    private static boolean isCommitted(Admin admin) throws Exception {
        var stable = new ListConsumerGroupOffsetsOptions().requireStable(false);
        var done = admin.listConsumerGroupOffsets(getProperty("application"), stable).partitionsToOffsetAndMetadata().get();
        var ends = admin.listOffsets(done.keySet().stream().collect(Collectors.toMap(it -> it, it -> OffsetSpec.latest()))).all().get();
        return done.entrySet().stream().allMatch(it -> it.getValue().offset() + 2 >= ends.get(it.getKey()).offset());
    }

    private static void await(KafkaStreams streams, long samples) throws InterruptedException {
        while (SAMPLES.sum() < samples) {
            if (!streams.state().isRunningOrRebalancing()) {
                throw new IllegalStateException("the job has stopped");
            }
            Thread.sleep(10);
        }
    }

    public static void main(String[] arguments) throws Exception {
        long all = Long.getLong("samples");
        try (Admin admin = Admin.create(Map.of("bootstrap.servers", getProperty("brokers")))) {
            KafkaStreams streams = build();
            streams.start();
            await(streams, Long.getLong("untimed"));
            long began = System.nanoTime(), untimed = SAMPLES.sum();
            await(streams, all);
            while (!isCommitted(admin)) {
                Thread.sleep(10);
            }
            System.out.println((all - untimed) * 1e9 / (System.nanoTime() - began));
            streams.close(Duration.ofSeconds(10));
        }
        System.exit(SAMPLES.sum() == all ? 0 : 1);
    }
}
