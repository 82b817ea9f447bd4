import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Map;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericDatumReader;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.io.DecoderFactory;

/** One host's metrics at one moment. */
record Event(String service, String host, long timestamp, Map<?, Double> metrics) {
    private static final int SINGLE_OBJECT_FRAME = 10;

    interface Parser {
        Event read(byte[] bytes) throws IOException;

        default Event parse(byte[] bytes) {
            try {
                return read(bytes);
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
    }

    static Parser json() {
        return new ObjectMapper().readerFor(Event.class)::readValue;
    }

    @SuppressWarnings("unchecked")
    static Parser avro(String schemaFile) throws IOException {
        Schema schema = new Schema.Parser().parse(new File(schemaFile));
        var reader = new GenericDatumReader<GenericRecord>(schema, schema, new GenericData().setFastReaderEnabled(true));
        return bytes -> {
            var decoder = DecoderFactory.get().binaryDecoder(bytes, SINGLE_OBJECT_FRAME, bytes.length - SINGLE_OBJECT_FRAME, null);
            GenericRecord record = reader.read(null, decoder);
            return new Event(record.get(0).toString(), record.get(1).toString(), (Long) record.get(2), (Map<?, Double>) record.get(3));
        };
    }
}
