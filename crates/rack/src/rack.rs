//! The library's front: one method for each thing that `keyrack` does.

use std::sync::Arc;

use vault::Recipient;

use crate::commands::{delete, doctor, fill, get, init, recipients, relock, set, status, unlock};
use crate::daemon::Client;
use crate::store::Store;
use crate::{
    Attempt, Context, Entry, Env, Error, GetOptions, InitReport, KeyChoice, NamedRecipient,
    Problem, Refill, Secret, Selector, SetOptions, Slug, Status, Ttl, UnlockReport, Variables,
    Vault, choice,
};

/// One owner's credentials.
///
/// Make one for each command: it asks for at most one passphrase, and keeps the unlocked
/// private key until it is dropped.
#[derive(Debug)]
pub struct Rack {
    pub(crate) context: Arc<Context>,
    pub(crate) store: Store,
    pub(crate) daemon: Client,
}

impl Rack {
    /// Works out where the owner's store and daemon are. It opens neither.
    pub fn new(context: Context) -> Self {
        let context = Arc::new(context);
        Self {
            store: Store::new(Arc::clone(&context)),
            daemon: Client::new(&context),
            context,
        }
    }

    /// Makes the owner's store, unless there is one.
    ///
    /// A key that has a passphrase, or that only ssh-agent holds, is also enrolled, so that the
    /// agent can open the store without a prompt.
    pub fn init(&mut self, choice: &KeyChoice, label: &str) -> Result<InitReport, Error> {
        init::init(self, choice, label)
    }

    /// Returns the slug of the one key that `selector` names.
    pub fn slug(&self, selector: &Selector) -> Result<Slug, Error> {
        let repo = selector.find_repo(&self.context.folder)?;
        selector.slug(repo.as_ref())
    }

    /// Returns the slug to give to [`Self::set`], or any error that does not depend on the value.
    ///
    /// Call this first, so that the user does not type a secret only to have it refused.
    pub fn check_set(&self, selector: &Selector, options: &SetOptions) -> Result<Slug, Error> {
        set::check(self, selector, options)
    }

    /// Stores all of the keys or none, declares them in `keyrack.yml`, and locks their old values.
    ///
    /// The values are ignored unless [`SetOptions::takes_value`].
    pub fn set(
        &mut self,
        values: Vec<(Slug, Secret)>,
        options: &SetOptions,
    ) -> Result<Vec<Entry>, Error> {
        set::set(self, values, options)
    }

    /// Like [`Self::set`], but an empty value, as in a `.env.example`, replaces no stored value.
    pub fn import(
        &mut self,
        values: Vec<(Slug, Secret)>,
        options: &SetOptions,
    ) -> Result<Vec<Entry>, Error> {
        set::import(self, values, options)
    }

    /// Lists the declared keys that need a value, each with the vault to put it in.
    pub fn unfilled(
        &mut self,
        selector: &Selector,
        refill: Refill,
    ) -> Result<Vec<(Slug, Vault)>, Error> {
        fill::unfilled(self, selector, refill)
    }

    /// Deletes a key from the store, the daemon and `keyrack.yml`.
    ///
    /// Returns its slug, and whether it was stored. Without an env, `all` is meant. An item in
    /// 1Password is left there.
    pub fn delete(&mut self, selector: &Selector) -> Result<(Slug, bool), Error> {
        delete::delete(self, selector)
    }

    /// Lists every stored key, in the order of their slugs.
    pub fn list(&mut self) -> Result<Vec<Entry>, Error> {
        Ok(self.store.read_manifest()?.sorted_entries())
    }

    /// Hands the selected keys to the daemon, for `duration` or else for their env's default.
    pub fn unlock(
        &mut self,
        selector: &Selector,
        duration: Option<Ttl>,
    ) -> Result<UnlockReport, Error> {
        unlock::unlock(self, selector, duration)
    }

    /// Takes a key, an env's keys or every key out of the daemon. Returns their slugs, sorted.
    ///
    /// A bare name is locked in every env and org, unless `selector` narrows that.
    pub fn relock(&self, selector: &Selector) -> Result<Vec<String>, Error> {
        relock::relock(self, selector)
    }

    /// Says what is unlocked, or returns `None` if no daemon is running. It never prompts.
    pub fn status(&mut self, env: Option<Env>) -> Result<Option<Status>, Error> {
        status::status(self, env)
    }

    /// Reads one key, or all that the repository declares for an env.
    ///
    /// It asks the daemon for the exact slug, then for the same name in env `all`, and then tries
    /// the environment variable of that name.
    pub fn get(&mut self, selector: &Selector, options: GetOptions) -> Result<Vec<Attempt>, Error> {
        get::get(self, selector, options)
    }

    /// Reads keys as [`Self::get`] does, to be the variables of a shell or a command.
    ///
    /// An absent key does not count as missing if its `is-optional-if-has` variable is set.
    pub fn variables(
        &mut self,
        selectors: &[Selector],
        options: GetOptions,
    ) -> Result<Variables, Error> {
        get::variables(self, selectors, options)
    }

    /// Reads a recipient from its text, or from the key file that `text` names.
    ///
    /// The result suits [`SetOptions::vault_recipient`].
    pub fn recipient(&self, text: &str) -> Result<Recipient, Error> {
        choice::recipient(self, text)
    }

    /// Lists the recipients that the store is encrypted to. It decrypts the manifest to do so.
    pub fn recipients(&mut self) -> Result<Vec<NamedRecipient>, Error> {
        Ok(self.store.read_manifest()?.recipients)
    }

    /// Adds a recipient, and re-encrypts the manifest and every secret.
    ///
    /// With [`Via::Agent`](crate::Via::Agent) it enrols the key, and also adds the key's ordinary
    /// recipient if that is missing. With `force`, a secret that cannot be opened here is left
    /// as it is, and is not an error.
    pub fn add_recipient(
        &mut self,
        choice: &KeyChoice,
        label: &str,
        force: bool,
    ) -> Result<NamedRecipient, Error> {
        recipients::add(self, choice, label, force)
    }

    /// Removes a recipient, and re-encrypts the manifest and every secret.
    ///
    /// The key's other forms and its enrolment go too, or it would still open everything. Returns
    /// the labels of all that went. Without `force`, this machine must be able to open the result.
    pub fn remove_recipient(&mut self, label: &str, force: bool) -> Result<Vec<String>, Error> {
        recipients::remove(self, label, force)
    }

    /// Checks that every secret opens, and that the store's files are private.
    ///
    /// With `repair`, it first re-encrypts every secret that opens, and makes the files private.
    pub fn examine(&mut self, repair: bool) -> Result<Vec<Problem>, Error> {
        doctor::examine(self, repair)
    }

    /// Another name for [`Self::recipients`].
    #[deprecated(note = "renamed to `recipients`")]
    pub fn holders(&mut self) -> Result<Vec<NamedRecipient>, Error> {
        self.recipients()
    }

    /// Another name for [`Self::add_recipient`].
    #[deprecated(note = "renamed to `add_recipient`")]
    pub fn add_holder(
        &mut self,
        choice: &KeyChoice,
        label: &str,
        force: bool,
    ) -> Result<NamedRecipient, Error> {
        self.add_recipient(choice, label, force)
    }

    /// Another name for [`Self::remove_recipient`].
    #[deprecated(note = "renamed to `remove_recipient`")]
    pub fn remove_holder(&mut self, label: &str, force: bool) -> Result<Vec<String>, Error> {
        self.remove_recipient(label, force)
    }
}
