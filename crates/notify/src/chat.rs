//! A post as Slack's blocks, and as a card for Microsoft Teams.

use serde_json::{Value, json};
use watchfire_types::words::clipped;

use crate::post::Post;

/// Slack's limits, in characters: of a header, and of a section.
const HEADER: usize = 150;
const SECTION: usize = 3000;
/// Teams takes 28 KB, and may count two bytes for each one of ours.
const CARD_BYTES: usize = 13_000;
const CARD_LINE: usize = 1000;

/// Keeps a name from becoming a link or a call to the whole channel.
pub(crate) fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    // Mattermost and Discord need no brackets for a mention, and take links in Markdown.
    text.replace('@', "@\u{200b}").replace("](", "]\u{200b}(")
}

/// It has at most 30 blocks, of the 50 that a message can have.
pub(crate) fn slack(Post { title, lines, links }: &Post) -> Value {
    let plain = |text: &str, most| json!({"type": "plain_text", "text": clipped(text, most), "emoji": false});
    let mut blocks = vec![json!({"type": "header", "text": plain(title, HEADER)})];
    let whole_title = Some(title).filter(|title| title.chars().count() > HEADER);
    blocks.extend(
        whole_title.into_iter().chain(lines).map(|line| json!({"type": "section", "text": plain(line, SECTION)})),
    );
    // A button would need an app that answers Slack's calls.
    let link = |(text, address): &(&str, String)| format!("<{}|{text}>", address.replace('|', "%7C"));
    let links = Vec::from_iter(links.iter().map(link)).join("  ·  ");
    blocks.push(json!({"type": "section", "text": {"type": "mrkdwn", "text": links, "verbatim": true}}));
    json!({"text": escape(&clipped(title, SECTION / 5)), "blocks": blocks, "unfurl_links": false})
}

pub(crate) fn teams(Post { title, lines, links }: &Post) -> Value {
    // Unlike a text block, a run is not read as Markdown. Both work out what is in double braces.
    let block = |text: &String, weight: &str| {
        let text = clipped(text, CARD_LINE).replace("{{", "{\u{200b}{");
        json!({"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text, "weight": weight}]})
    };
    let actions = json!(Vec::from_iter(
        links.iter().map(|(title, url)| json!({"type": "Action.OpenUrl", "title": title, "url": url}))
    ));
    let mut bytes = actions.to_string().len();
    let all = [block(title, "Bolder")].into_iter().chain(lines.iter().map(|line| block(line, "Default")));
    let body = Vec::from_iter(all.take_while(|block| {
        bytes += block.to_string().len();
        bytes <= CARD_BYTES
    }));
    let card = json!({"type": "AdaptiveCard", "version": "1.4", "body": body, "actions": actions, "msteams": {"width": "Full"}});
    json!({"type": "message", "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}]})
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_huge_post_keeps_its_links_and_stays_within_each_chats_limits() {
        let text = "<!channel> {{DATE(x)}} 𝄞".repeat(500);
        let post =
            Post { title: text.clone(), lines: vec![text; 20], links: vec![("Runbook", "https://a/b|c".into())] };
        let message = slack(&post);
        let blocks = message["blocks"].as_array().unwrap();
        let lengths =
            Vec::from_iter(blocks.iter().map(|block| block["text"]["text"].as_str().unwrap().chars().count()));
        assert_eq!((blocks.len(), lengths[0], lengths.iter().max()), (23, 150, Some(&3000)));
        assert_eq!(blocks[22]["text"]["text"], "<https://a/b%7Cc|Runbook>");
        assert!(!message["text"].as_str().unwrap().contains('<'));
        let card = teams(&post).to_string();
        assert!(
            2 * card.len() < 28_000 && card.contains("https://a/b|c") && !card.contains("{{DATE"),
            "{}",
            card.len()
        );
    }
}
